"""Which changes of a tile others must hear of soon."""

import numpy as np
import pytest

from safe_ros.fleet.layers.layer import DEEP, FAINT, HELD, RECENT, WALL
from safe_ros.fleet.layers.urgency import changed_cells, new_obstacles, outdated_claims
from safe_ros.grid.tiles import TILE


def row_of(*labels):
    stack = np.zeros((1, TILE, TILE), np.uint8)
    stack[0, 5, : len(labels)] = labels
    return stack


@pytest.mark.parametrize(
    ("sent", "labels", "is_new", "is_outdated"),
    [
        ((0,), (WALL | FAINT,), True, False),
        ((WALL | FAINT,), (WALL,), True, False),
        ((WALL,), (WALL, 0, WALL), True, False),
        ((WALL,), (0, WALL), False, False),
        ((WALL,), (0,), False, True),
        ((WALL,), (WALL | HELD,), False, True),
        ((WALL | HELD,), (WALL,), False, False),
        ((DEEP | RECENT,), (DEEP,), False, True),
        ((DEEP | RECENT, DEEP), (DEEP, DEEP | RECENT), False, False),
    ],
)
def test_only_what_noise_cannot_explain_is_urgent(sent, labels, is_new, is_outdated):
    stacks = row_of(*labels), row_of(*sent)
    assert (new_obstacles(*stacks).any(), outdated_claims(*stacks).any()) == (is_new, is_outdated)


def test_a_beam_that_moves_by_a_cell_changes_nothing_and_one_that_moves_further_does():
    sent = row_of(DEEP | RECENT, DEEP, DEEP)
    assert not changed_cells(row_of(DEEP, DEEP | RECENT, DEEP), sent).any()
    assert np.count_nonzero(changed_cells(row_of(DEEP, DEEP, DEEP | RECENT), sent)) == 2


def test_a_wall_of_one_tile_explains_none_in_the_next_of_the_stack():
    sent, labels = np.zeros((2, 2, TILE, TILE), np.uint8)
    sent[0, -1] = labels[1, 0] = WALL
    assert new_obstacles(labels, sent)[1, 0].all()
