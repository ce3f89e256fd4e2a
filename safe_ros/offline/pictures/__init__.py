"""The figures and animations that the commands draw."""
