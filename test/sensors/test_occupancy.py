import numpy as np

from safe_ros.grid.field_map import FieldMap, Grid, shades, shades_to_field
from safe_ros.sensors.occupancy import without_frontier


def test_values_near_fifty_are_dropped_only_where_they_adjoin_the_unknown():
    cells = np.zeros((3, 12), np.int8)
    cells[1] = 0, 55, 0, 65, -1, 55, 45, 64, 20, 0, 0, 52
    kept = without_frontier(FieldMap.whole(shades_to_field(cells), Grid(0.05)))
    assert shades(kept.values)[1].tolist() == [0, 55, 0, 65, -1, -1, -1, -1, 20, 0, 0, -1]
