"""Recordings or saved maps, through a team of robots; and the pictures of any run."""
