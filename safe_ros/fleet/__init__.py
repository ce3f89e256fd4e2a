"""The occupancy map of moving robots, without ROS. Start at `robot.py`."""
