"""Packets to and from remote layers: what to ask for, keep and pass on."""
