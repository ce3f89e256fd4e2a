"""From a scan, cloud, image or grid and its pose to observed cells. Plain arrays only."""
