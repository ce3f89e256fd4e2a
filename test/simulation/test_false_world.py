import numpy as np

from safe_ros.grid.window import Window
from safe_ros.simulation.forgers import false_world


def test_forgers_agree_on_a_world_without_the_walls_and_with_boxes():
    whole, part = Window(-50, -30, 120, 120), Window(-7, 5, 40, 33)
    truth = np.zeros(whole.shape, np.float32)
    truth[60] = 255
    lie = false_world(truth, whole, seed=3)
    assert not lie[60].any() and 0.05 < np.mean(lie == 255) < 0.15
    place = part.within(whole)
    assert (false_world(truth[place], part, seed=3) == lie[place]).all()
