"""Older packets and checkpoints, turned into today's. Nothing below knows of them."""
