# The experiment of Chen, Kar and Moura, "Resilient Distributed Field Estimation".
# Their field is the baboon test image: pass it with --world.
world:
  generate: texture
  size: [230, 230]
sensor:
  noise_std: 7.0711
attack:
  kind: constant
estimator:
  name: safe
rounds: 200
