"""What one sensor has seen, behind one read-only interface."""
