"""Worlds, sensors, attacks and whole teams without ROS, and their scores."""
