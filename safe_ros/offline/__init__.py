"""Recordings or saved maps, through a team of robots."""
