"""The `safe-ros` command: parse, call, print."""
