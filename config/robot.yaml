# A real robot's parameters, at their defaults. Copy this file, and pass it as params_file.
# docs/robots.md lists those that can be changed while the node runs.
/**:
  ros__parameters:
    # neighbours: [tb3_1, tb3_2]  # or [tb3_*]; a robot skips its own name
    input: scan          # scan, points, depth, image or local_map: the topic of that name
    # sensors: [front, rear]  # or several sensors, each with its sensor.NAME below
    frame: map           # the frame that all robots are localised in
    resolution: 0.05     # metres per cell; the same on every robot
    rate: 5.0            # rounds a second; the same on every robot
    deadline: 2.0        # seconds of silence after which a link has failed
    bandwidth: 60000     # bytes a second that this robot sends on each link, at most
    memory: 0.0          # seconds after which a reading gives way to any newer one; 0 is never
    robot_radius: 0.22   # metres, as in Nav2: the robot is no obstacle to itself; 0 is no body
    map_period: 1.0      # seconds between maps and diagnostics

    pose:
      # tf, pose (PoseStamped), pose_with_covariance, odom or fixed.
      # auto is tf where tf2_msgs is installed, and odom elsewhere.
      source: auto
      # frame: odom      # with tf: this robot's own fixed frame, if it is not the team's
      # tf_topic: /tb3_0/tf  # with tf: if it is not in the node's or the sensor's namespace, or /tf
      align: none        # refine corrects a rough start; search needs none
      start: [0.0, 0.0, 0.0]                  # x, y and yaw of that frame in the team's
      mount: [0.0, 0.0, 0.0, 0.0, 0.0, 0.0]   # without tf: the sensor's x, y, z, roll, pitch, yaw
      wait: 1.0          # seconds for which a measurement waits for its pose

    sensor:
      max_range: 30.0           # metres
      clear_infinite: false     # scan: whether a beam of +inf means free space
      height_band: [0.1, 2.0]   # points, depth: the heights at which a point is an obstacle
      occupied: dark            # image: dark, bright, or mask (any value but zero)
      threshold: 0.5            # image: the brightness between dark and bright, from 0 to 1
      axes: auto                # of a camera's pose, or a cloud's points: optical (z forward) or body (x)
      rectified: auto           # depth, image: true or false; auto goes by the topic's name
      deskew: true              # scan: use time_increment; false if the driver stamps a scan's end
      # front:                  # one of `sensors`; it also takes any of the keys above
      #   input: scan           # by default its name if that is a kind, and otherwise `input`
      #   topic: scan_front     # by default its name
      #   info_topic: camera_info  # depth, image: by default beside its topic
      #   mount: [0.2, 0.0, 0.2, 0.0, 0.0, 0.0]  # without tf; by default pose.mount

    interest:
      # region: [-10.0, -10.0, 10.0, 10.0]  # x min, y min, x max, y max; otherwise the map grows
      margin: 3.0        # metres to map beyond what this robot has seen
      max_cells: 50000000  # that its own sensors map: 125,000 square metres at 5 cm

    files:
      map: map.yaml      # where the save_map service writes, unless the file is another's
      # Where it saves its state, and resumes from. By default that is
      # safe_ros/NAMESPACE/checkpoint.npz under ROS_HOME (~/.ros); none keeps nothing.
      # checkpoint: /data/tb3_0.npz
      checkpoint_period: 30.0

    estimator:
      name: safe_plus    # safe_plus, safe or cirfe; the same on every robot
      slack: 0.1         # metres by which an honest robot's pose may be off
      tolerance: 0.25    # the share of walls that two honest robots may deny each other
      a: 1.0
      # b: 0.1           # derived from the number of neighbours
      tau1: 0.26
      tau2: 0.001
      gamma: 40.0
      tau_gamma: 0.25
