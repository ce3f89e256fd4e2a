"""The monitor, and what RViz shows. Only `monitor`, `markers` and `team probe` need ROS."""
