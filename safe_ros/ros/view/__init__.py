"""The monitor and its markers."""
