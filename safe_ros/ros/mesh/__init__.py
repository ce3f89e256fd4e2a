"""Hosting hundreds of simulated robots in a few processes."""
