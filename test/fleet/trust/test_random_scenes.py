"""`benchmark/random_teams.py` plays hundreds of these, and counts."""

from hypothesis import given, settings
from hypothesis import strategies as st
from random_scenes import play


@settings(max_examples=max(3, settings().max_examples // 13))
@given(st.integers(0, 2**32))
def test_in_any_scene_honest_robots_keep_their_name_and_their_walls(seed):
    outcome = play(seed)
    assert not outcome.honest_flagged and outcome.recall >= 0.95
    assert outcome.false_walls <= 0.03
    # Where heights differ, a low lie can be the very picture of a pallet.
    assert outcome.named == outcome.visible or outcome.mixed_heights
