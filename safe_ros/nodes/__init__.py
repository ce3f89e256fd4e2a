"""The ROS 2 nodes, and the processes that host them. The only code that imports rclpy."""
