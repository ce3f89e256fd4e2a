"""The library against a dense, literal transcription of the paper, on random general problems."""

import itertools

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from safe_ros import Agent, InputError, Target, Team, Weights, check
from safe_ros.simulation.attacks import ATTACKS

seeds = st.integers(0, 2**32)


def random_problem(random, agents=5, cells=7, most_rows=3, density=0.35, everywhere=False):
    """Matrices with rows of any length, interest sets in any order, and links."""
    matrices, interests = [], []
    for _ in range(agents):
        rows = random.integers(1, most_rows + 1)
        touched = random.random((rows, cells)) < density
        touched[np.arange(rows), random.integers(cells, size=rows)] = True
        matrices.append(touched * random.normal(0, 3, (rows, cells)))
        cares = touched.any(axis=0) | (random.random(cells) < 0.5) | everywhere
        interests.append(random.permutation(np.flatnonzero(cares)))
    links = [p for p in itertools.combinations(range(agents), 2) if random.random() < 0.7]
    return matrices, interests, links


def paper(matrices, interests, links, readings, links_up, w, clip):
    """Every agent holds a full-length vector, which is zero outside its interest set."""
    cells = matrices[0].shape[1]
    Q = [np.diag(np.isin(np.arange(cells), interest).astype(float)) for interest in interests]
    lengths = [np.linalg.norm(H, axis=1) for H in matrices]
    x = [np.zeros(cells) for _ in matrices]
    for t, up in enumerate(links_up):
        alpha, beta = w.a / (t + 1) ** w.tau1, w.b / (t + 1) ** w.tau2
        gamma = w.gamma / (t + 1) ** w.tau_gamma
        new = []
        for n, raw in enumerate(matrices):
            H = raw / lengths[n][:, None]
            mean = np.mean([y[n] for y in readings[: t + 1]], axis=0) / lengths[n]
            innovation = mean - H @ x[n]
            K = np.diag([min(1, gamma / abs(e)) if clip and e else 1 for e in innovation])
            heard = [a + b - n for (a, b), on in zip(links, up, strict=True) if on and n in (a, b)]
            consensus = sum(Q[n] @ Q[m] @ (x[n] - x[m]) for m in heard)
            new.append(x[n] - beta * consensus + alpha * H.T @ K @ innovation)
        x = new
    return [full[interest] for full, interest in zip(x, interests, strict=True)]


@pytest.mark.parametrize("compiled", [True, False])
@given(seed=seeds, estimator=st.sampled_from(["safe", "cirfe"]))
def test_a_team_computes_the_papers_equations(seed, estimator, compiled):
    random = np.random.default_rng(seed)
    matrices, interests, links = random_problem(random)
    readings = [[random.normal(50, 80, len(H)) for H in matrices] for _ in range(12)]
    links_up = random.random((12, len(links))) > 0.3
    with pytest.MonkeyPatch.context() as patch:
        if not compiled:
            patch.setattr("safe_ros.field.compiled._jitted", lambda *_: None)
        team = Team(list(map(Agent, matrices, interests)), links, estimator, Weights(a=0.5))
        for y, up in zip(readings, links_up, strict=True):
            team.step(y, up)
    expected = paper(
        matrices, interests, links, readings, links_up, team.weights, estimator == "safe"
    )
    for ours, theirs in zip(team.estimates(), expected, strict=True):
        np.testing.assert_allclose(np.nan_to_num(ours), theirs, atol=1e-8)


@pytest.mark.parametrize("link_failure", [0, 0.3])
@pytest.mark.parametrize("kind", ATTACKS)
@settings(max_examples=settings().max_examples // 20 + 1)
@given(seed=seeds)
def test_the_error_keeps_falling_where_the_theorem_holds(seed, kind, link_failure):
    random = np.random.default_rng(seed)
    matrices, interests, links = random_problem(random, 10, 3, 4, density=0.2, everywhere=True)
    matrices = [H / np.linalg.norm(H, axis=1, keepdims=True) for H in matrices]
    agents = list(map(Agent, matrices, interests))
    assume(check(agents, links, [0]).theorem_holds)

    truth, decoy = random.uniform(60, 255, (2, 3))
    wanted = truth[np.concatenate(interests)]
    weights = Weights(a=0.5, tau1=0.45, gamma=100, tau_gamma=0.4)
    team, mean, errors = Team(agents, links, weights=weights), np.zeros(len(matrices[0])), []
    clipped, estimates = [], team.estimates()
    for t in range(1600):
        readings = [H @ truth + random.normal(0, 1, len(H)) for H in matrices]
        seen = matrices[0][:, interests[0]] @ np.nan_to_num(estimates[0])
        threshold = weights.gamma / (t + 1) ** weights.tau_gamma
        views = matrices[0] @ truth, matrices[0] @ decoy, seen, mean, np.full(len(mean), t)
        lie = ATTACKS[kind](Target(0, t, readings[0], *views, threshold, 255, random))
        readings[0] = np.broadcast_to(lie, mean.shape)
        mean = mean + (readings[0] - mean) / (t + 1)
        team.step(readings, random.random(len(links)) >= link_failure)
        estimates = team.estimates()
        errors.append(np.abs(np.concatenate(estimates) - wanted).max())
        clipped.append(np.all(np.abs(mean - seen) > 0.99 * threshold))
    # A lie within γ passes unclipped, so its effect may stay until γ falls below it.
    within_gamma = not all(clipped[200:]) and errors[-1] < threshold
    assert np.mean(errors[800:]) < 0.8 * np.mean(errors[200:400]) or within_gamma


@given(seed=seeds)
def test_check_equals_brute_force(seed):
    matrices, interests, links = random_problem(np.random.default_rng(seed), agents=6, cells=5)
    found = check(list(map(Agent, matrices, interests)), links, [1, 4])
    unit = [H / np.linalg.norm(H, axis=1, keepdims=True) for H in matrices]
    lying, honest = np.vstack([unit[1], unit[4]]), np.vstack([unit[n] for n in (0, 2, 3, 5)])
    signs = np.array(list(itertools.product([-1, 1], repeat=len(lying))))
    assert found.delta == pytest.approx(np.linalg.norm(signs @ lying, axis=1).max())
    assert found.delta_is_exact
    assert found.lambda_min == pytest.approx(np.linalg.eigvalsh(honest.T @ honest)[0], abs=1e-9)
    assert found.observable == (np.linalg.matrix_rank(np.vstack(unit), 3e-5) == 5)

    def is_split(cell):
        carers = [n for n, interest in enumerate(interests) if cell in interest]
        reached = set(carers[:1])
        for _, (a, b) in itertools.product(carers, links):
            if a in carers and b in carers and reached & {a, b}:
                reached |= {a, b}
        return len(reached) < len(carers)

    assert found.disconnected_cells == sum(map(is_split, range(5)))


def test_delta_is_an_upper_bound_for_many_signed_rows():
    rows = np.random.default_rng(0).normal(size=(18, 4))
    found = check([Agent(rows), Agent(np.eye(4))], [(0, 1)], {0: range(18)})
    signs = np.array(list(itertools.product([-1, 1], repeat=18)))
    exact = np.linalg.norm(signs @ (rows / np.linalg.norm(rows, axis=1)[:, None]), axis=1).max()
    assert not found.delta_is_exact
    assert exact <= found.delta < 1.5 * exact


def test_check_counts_majorities_and_finds_an_unstable_weight():
    agents = [Agent(np.eye(2)), Agent(np.eye(2)), Agent([[0, 5]])]
    found = check(agents, [(0, 1), (1, 2)], [0], Weights(b=0.7))
    assert (found.cells_at_risk, found.stable, found.theorem_holds) == (1, False, False)


def test_a_cell_that_nobody_measures_is_unknown():
    team = Team([Agent([[1, 0, 0]], [0, 1, 2]), Agent([[0, 2, 0]], [0, 1, 2])], [(0, 1)])
    for _ in range(300):
        team.step([[0], [40]])
    np.testing.assert_allclose(team.estimates()[0], [0, 20, np.nan], atol=1e-3)


@pytest.mark.parametrize("poison", [np.nan, np.inf, 1e30])
def test_one_wild_reading_leaves_no_trace(poison):
    team = Team([Agent([[1]])], [])
    for reading in [7, poison, 7, 7]:
        team.step([[reading]])
    assert team.estimates()[0] == pytest.approx([7])


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Agent([[0, 0]]), "not zero"),
        (lambda: Agent([[1, 1]], [0]), "touches cell 1"),
        (lambda: Team([Agent([[1]])], [(0, 1)]), "two different robots"),
        (lambda: Team([Agent([[1]])], []).step([[1, 2]]), "one reading for each row"),
        (lambda: Weights(tau2=0.3), "tau2 < tau1"),
        (lambda: Weights(tau_gamma=0.3), "tau_gamma"),
        (lambda: Weights(a=float("nan")), "positive"),
    ],
)
def test_misuse_is_named(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
