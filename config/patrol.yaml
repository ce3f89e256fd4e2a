# Six robots with lidars wander through the warehouse. One reports every range 1 m too long.
world:
  generate: warehouse
team:
  rows: 2
  cols: 3
  radio_range: 100000
sensor:
  kind: lidar
  max_range: 12
attack:
  kind: range_offset
  count: 1
estimator:
  name: safe_plus
rounds: 150
