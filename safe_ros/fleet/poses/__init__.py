"""Which of a robot's own measurements were taken where their poses say."""
