"""Maps, checkpoints and results on the disk."""
