"""Layers and a trust report in; the map and its disputes out."""
