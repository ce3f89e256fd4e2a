"""The monitor, and what RViz shows. Only `monitor`, `markers` and `lookout` need ROS."""
