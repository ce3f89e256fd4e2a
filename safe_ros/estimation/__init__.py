"""The estimators and their analysis, on plain arrays. Never imports ROS."""
