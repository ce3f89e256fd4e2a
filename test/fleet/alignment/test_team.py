import itertools

import numpy as np
from floor_plans import anywhere
from hypothesis import given
from hypothesis import strategies as st

from safe_ros.fleet.alignment.frame import Frame
from safe_ros.fleet.alignment.pair import Match
from safe_ros.fleet.alignment.team import arrange

TRUTH = [Frame()] + [anywhere(np.random.default_rng(seed)) for seed in range(7)]
SITE = 4 * np.array([1, 1j, -1, -1j])
FALSE = Frame(5, 0, 0.3)


def matched(pairs, error=None, agreed=50):
    """True matches, but for `error`, a motion of the second map about the site."""
    return {
        (a, b): Match(
            TRUTH[a].inverse() @ (error or Frame()) @ TRUTH[b],
            agreed, 0, 0.1, TRUTH[b].inverse()(SITE),
        )
        for a, b in pairs
    }  # fmt: skip


def all_pairs(*maps):
    return matched(itertools.combinations(maps, 2))


def errors(layout):
    return {n: f.gap(TRUTH[n], TRUTH[n].inverse()(SITE)) for n, f in layout.frames.items()}


def rightly_placed(layout):
    assert max(errors(layout).values()) < 1e-6
    return set(layout.frames)


@given(st.permutations(range(1, 6)))
def test_a_chain_is_placed_in_any_order_and_a_separate_group_is_not(order):
    matches = matched(sorted(map(tuple, map(sorted, itertools.pairwise([0, *order])))))
    assert rightly_placed(arrange(matches | matched([(6, 7)]))) == set(range(6))


@given(st.sets(st.sampled_from(list(itertools.combinations(range(6), 2))), min_size=3), st.data())
def test_one_false_match_in_a_loop_moves_nothing_however_strong(pairs, data):
    a, b = data.draw(st.sampled_from(sorted(pairs)))
    honest = matched(sorted(pairs - {(a, b)}))
    if b in arrange(honest, root=a).frames:
        layout = arrange(honest | matched([(a, b)], FALSE, agreed=500))
        rightly_placed(layout)
        assert (a, b) in layout.doubted


def test_a_false_match_that_two_chains_speak_against_costs_no_map():
    layout = arrange(all_pairs(0, 1, 2, 3) | matched([(0, 3)], FALSE, agreed=500))
    assert rightly_placed(layout) == {0, 1, 2, 3} and layout.doubted == [(0, 3)]


def test_a_map_spliced_from_two_places_cannot_move_either():
    honest = matched([(0, 1), (1, 2), (2, 3)])
    spliced = matched([(0, 4), (1, 4)], agreed=500) | matched([(2, 4), (3, 4)], FALSE, agreed=500)
    assert rightly_placed(arrange(honest | spliced)) >= {0, 1}


def test_a_match_that_lays_one_map_across_another_is_not_used():
    matches = matched([(0, 1)]) | matched([(1, 2)], FALSE, agreed=20)
    layout = arrange(matches, clash=lambda a, b, _: {a, b} == {0, 2})
    assert rightly_placed(layout) == {0, 1} and layout.doubted == [(1, 2)]


def test_a_small_misfit_is_spread_round_its_loop():
    layout = arrange(matched([(0, 1), (1, 2)], Frame(0.1, 0, 0)) | matched([(0, 2)], agreed=49))
    assert not layout.doubted and 0.05 < errors(layout)[2] < 0.08
