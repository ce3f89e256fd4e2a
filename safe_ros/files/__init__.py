"""Maps, bags, logs, checkpoints and results."""
