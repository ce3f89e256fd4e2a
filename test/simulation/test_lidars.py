import pytest

from safe_ros import load_scenario, simulate


@pytest.mark.parametrize("kind", ["range_offset", "forge_all"])
def test_moving_lidars_find_the_one_that_lies_and_nobody_else(kind):
    changes = {"rounds": 45, "world.size": [100, 100], "team.cols": 2, "attack.kind": kind}
    summary = simulate(load_scenario("patrol", changes)).summary()
    assert summary["ever_flagged"] == summary["flagged"] == summary["compromised"] != []
    assert summary["classified_share"] > 0.75
    assert summary["wall_precision"] >= 0.95 and summary["wall_recall"] >= 0.9
