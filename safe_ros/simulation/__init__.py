"""Worlds, sensors, attacks and whole teams without ROS; scoring and pictures."""
