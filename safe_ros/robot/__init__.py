"""One moving robot without ROS: measurements and packets in; packets, a map and a status out."""
