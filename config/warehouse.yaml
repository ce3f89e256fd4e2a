# 625 overhead cameras map a generated warehouse. 70 of them report a solid obstacle everywhere.
world:
  generate: warehouse
attack:
  kind: constant
estimator:
  name: safe_plus
rounds: 30
