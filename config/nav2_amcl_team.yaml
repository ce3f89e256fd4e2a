# For Nav2's parameter file, with AMCL on map and safe_ros on sensors:=scan,map.
global_costmap:
  global_costmap:
    ros__parameters:
      track_unknown_space: true
      static_layer:
        plugin: nav2_costmap_2d::StaticLayer
        map_topic: team_map  # before Kilted: <robot_namespace>/team_map
        map_subscribe_transient_local: true
planner_server:
  ros__parameters:
    GridBased:
      allow_unknown: false  # the served map has the whole site, so what is unknown is outside it
