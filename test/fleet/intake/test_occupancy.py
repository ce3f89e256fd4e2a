import numpy as np

from safe_ros.fleet.intake.occupancy import without_frontier
from safe_ros.grid.field_map import FieldMap, Grid, shades, shades_to_field


def test_values_near_fifty_are_dropped_only_at_the_edge_of_the_known():
    cells = np.zeros((9, 12), np.int8)
    cells[4] = 55, 45, 60, 55, 55, 0, 20, 0, 39, 61, 50, -1
    kept = without_frontier(FieldMap.whole(shades_to_field(cells), Grid(0.1)))
    assert shades(kept.values)[4].tolist() == [-1, -1, -1, 55, 55, 0, 20, 0, 39, 61, -1, -1]
