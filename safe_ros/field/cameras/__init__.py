"""A fixed camera that maps its window of a field, in step with its neighbours."""
