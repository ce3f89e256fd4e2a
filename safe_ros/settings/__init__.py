"""Scenarios and robot parameters, each key defined once."""
