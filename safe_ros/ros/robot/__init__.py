"""One robot's node: inputs, poses, parameters and services."""
