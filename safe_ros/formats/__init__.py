"""Reading and writing: scenarios, maps, recordings, messages and saved state."""
