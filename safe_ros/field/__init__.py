"""The paper: any field, estimated by SAFE. Start at `update.py`."""
