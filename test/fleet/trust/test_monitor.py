"""Each rule of trust, on drawn layers."""

import pytest
from painted import Painted, source, tick_at, wall_along
from scenes import config

from safe_ros.fleet.layers.clock import NEVER, ROUND_TRIP
from safe_ros.fleet.layers.layer import Kind
from safe_ros.fleet.layers.source import Route, identity
from safe_ros.fleet.sync.packets import Opinion, Outcome
from safe_ros.fleet.trust.monitor import TrustMonitor
from safe_ros.fleet.trust.report import Role
from safe_ros.fleet.trust.walls import WallTest

TRUE, FALSE, OTHER = wall_along(6), wall_along(16), wall_along(26)
TWO, THREE = wall_along(6, 16), wall_along(6, 16, 26)
AGREES, DISTRUSTS = Opinion(Outcome.AGREE), Opinion(Outcome.CONTRADICT, True)


class Team:
    """This robot and its neighbours, whose sensors run and show those tiles."""

    def __init__(self, rate=5, **tiles):
        self.layers = {name: Painted(tile) for name, tile in tiles.items()}
        self.sources = {name: source(name, layer) for name, layer in self.layers.items()}
        self.rate, self.round, self.opinions, self.off, self.discards = rate, 0, {}, set(), []
        self.monitor, self.interval = self.new_monitor(), 1

    def new_monitor(self):
        return TrustMonitor("me", config(), tick_at(0, self.rate))

    def run(self, rounds, being_placed=()):
        for _ in range(rounds):
            self.round += 1
            tick = tick_at(self.round / self.rate, self.rate)._replace(interval=self.interval)
            for name in self.layers.keys() - self.off:  # a neighbour's news is a round old
                self.layers[name].last_reading = int(tick.seconds - (name != "me") / self.rate)
            sources, listed = list(self.sources.values()), len(self.layers) - 1
            self.report = self.monitor.review(sources, self.opinions, being_placed, tick, listed)
            self.discards += self.report.discards
        return self.report

    def rounds_until(self, condition):
        return next(n for n in range(1, 900) if condition(self.run(1)))

    def role(self, name):
        believed = (b for b in self.report.believed if b.source is self.sources[name])
        return next((b.role for b in believed), None)

    def limit(self, name):
        return self.report.valid_until.get(self.sources[name].key)

    def say(self, speaker, **opinions):
        self.opinions[speaker] = {identity(name): said for name, said in opinions.items()}


def with_liar(**more):
    team = Team(me=TRUE, a=TRUE, liar=TRUE, **more)
    team.run(round(100 * team.rate))
    team.layers["liar"].repaint(FALSE)
    team.rounds_until(lambda report: report.distrusts)
    return team


def test_two_accusers_who_agree_find_a_liar_once_the_accusation_has_lasted():
    team = Team(me=TRUE, a=TRUE, liar=FALSE)
    report = team.run(23)
    assert (report.distrusts, report.contradicts, team.role("liar")) == ((), ("liar",), Role.BLOCKS)
    report = team.run(1)
    assert report.distrusts == ("liar",) and report.opinions == {"a": AGREES, "liar": DISTRUSTS}
    assert team.limit("liar") == NEVER and team.run(3).news == ()
    assert (team.role("me"), team.role("a")) == (Role.CLEARS, Role.CLEARS)


def test_an_accusation_must_last_longer_where_witnesses_report_seldom():
    team = Team(me=TRUE, a=TRUE, liar=FALSE)
    team.interval = 5
    assert team.rounds_until(lambda report: report.distrusts) == 24 + 4 * ROUND_TRIP


@pytest.mark.parametrize(
    "tiles",
    [{}, {"a": OTHER}, {"a": TRUE, "b": FALSE}],
    ids=["one accuser", "accusers who differ", "a supporter"],
)
def test_otherwise_nobody_is_blamed_and_this_robot_clears_nothing(tiles):
    team = Team(me=TRUE, other=FALSE, **tiles)
    report = team.run(60)
    assert not report.distrusts and not report.why_flagged and team.role("me") == Role.MAPS


@pytest.mark.parametrize(("accusers", "distrusts"), [("ab", False), ("abc", True)])
def test_accusers_must_outnumber_a_robot_and_its_supporters(accusers, distrusts):
    team = Team(me=TRUE, liar=FALSE, x=FALSE, y=FALSE, **dict.fromkeys(accusers, TRUE))
    assert ("liar" in team.run(30).distrusts) == distrusts


def test_accusers_are_compared_on_the_suspects_ground_though_they_have_moved_on():
    team = Team(me=wall_along(6, recent=False), a=wall_along(6, recent=False), liar=FALSE)
    assert team.run(30).distrusts == ("liar",)


@pytest.mark.parametrize(("route", "distrusts"), [(Route.EARLIER, ("liar",)), (Route.RELAYED, ())])
def test_a_neighbours_earlier_layer_is_a_witness_but_none_that_it_relays(route, distrusts):
    team = Team(me=TRUE, a=0, liar=FALSE)
    team.sources["old"] = source("a", Painted(TRUE), route, epoch=7)
    assert team.run(30).distrusts == distrusts


def test_a_short_fault_long_ago_does_not_let_neighbours_flag_a_robot_for_good():
    team = Team(me=FALSE, a=TRUE, b=TRUE)
    team.run(18)
    team.layers["me"].repaint(TRUE)
    team.run(30)
    team.say("a", me=DISTRUSTS), team.say("b", me=DISTRUSTS)
    assert team.run(3).why_flagged and not team.report.lying


def test_a_robot_finds_that_it_lies_itself():
    team = Team(me=FALSE, a=TRUE, b=TRUE)
    report = team.run(30)
    assert report.lying and "a (100%), b (100%)" in report.why_flagged and not report.distrusts


def test_no_verdict_is_reached_while_a_frame_is_being_checked():
    assert not Team(me=TRUE, a=TRUE, liar=FALSE).run(60, being_placed=["liar"]).distrusts


def test_an_erratic_sensor_is_no_witness_and_clears_nothing():
    team = Team(me=TRUE, a=TRUE, liar=FALSE)
    team.layers["a"].erratic = True
    assert not team.run(60).distrusts and team.role("a") == Role.MAPS


def test_a_neighbour_on_other_ground_is_judged_only_when_others_speak_of_it():
    team = Team(me=0, a=TRUE, b=TRUE, c=TRUE, liar=FALSE)
    team.say("a", c=AGREES)
    assert not team.run(60).distrusts and team.role("c") == Role.MAPS
    team.say("b", c=AGREES, liar=Opinion(Outcome.CONTRADICT))
    assert team.run(30).distrusts == ("liar",) and team.role("c") == Role.CLEARS


def test_a_verdict_takes_back_what_was_not_yet_confirmed():
    assert with_liar().limit("liar") == 99 - 5


@pytest.mark.parametrize(("rate", "probation"), [(5, 19), (0.1, 16)])
def test_a_mended_robot_is_trusted_again_and_each_relapse_doubles_the_wait(rate, probation):
    team = with_liar(rate=rate)
    for relapses in range(3):
        team.layers["liar"].repaint(TRUE)
        wait = team.rounds_until(lambda report: not report.distrusts)
        assert 0 < wait - probation * 2**relapses <= 6
        team.layers["liar"].repaint(FALSE)
        assert team.rounds_until(lambda report: report.distrusts) <= probation + 6


def test_lies_are_discarded_once_in_each_probation_before_it_ends():
    team = with_liar()
    for attempts in (1, 2):
        team.layers["liar"].repaint(TRUE)
        began = team.round / 5
        assert team.run(20).distrusts and len(team.discards) == attempts
        name, since, until = team.discards[-1]
        assert (name, since) == ("liar", 94) and abs(until - began) < 1
        team.layers["liar"].repaint(FALSE)
        team.run(4)


@pytest.mark.parametrize(("epoch", "discards"), [(1, 0), (2, 1)])
def test_a_robot_that_has_flagged_itself_is_left_to_discard_its_own_lies(epoch, discards):
    team = with_liar()
    team.sources["liar"] = source("liar", team.layers["liar"], flagged=True)
    team.run(3)
    team.layers["liar"].repaint(TRUE)
    team.sources["liar"] = source("liar", team.layers["liar"], epoch=epoch)
    assert not team.run(30).distrusts and len(team.discards) == discards


@pytest.mark.parametrize("fault", ["off", "erratic"])
def test_only_a_running_steady_sensor_is_trusted_again(fault):
    team = with_liar()
    team.layers["liar"].repaint(TRUE)
    team.layers["liar"].erratic, team.layers["liar"].last_reading = fault == "erratic", 0
    team.off = {"liar"} if fault == "off" else set()
    assert team.run(100).distrusts


def test_a_faulty_sensor_that_is_switched_off_no_longer_counts_against_its_robot():
    team = with_liar()
    team.sources["faulty"] = source("liar", Painted(FALSE), sensor=1)
    team.layers["liar"].repaint(TRUE)
    assert not team.run(30).distrusts


@pytest.mark.parametrize(("epoch", "distrusts"), [(1, ()), (2, ("a",))])
def test_a_robots_word_against_itself_is_taken_and_is_not_undone_by_forgetting_it(epoch, distrusts):
    team = Team(me=0, a=TRUE)
    team.sources["a"] = source("a", team.layers["a"], flagged=True)
    assert team.run(1).valid_until and team.run(2).distrusts == ("a",)
    team.sources["a"] = source("a", team.layers["a"], epoch=epoch)
    assert team.run(30).distrusts == distrusts


@pytest.mark.parametrize(("speakers", "flagged"), [("a", False), ("ab", False), ("abc", True)])
def test_a_robot_says_that_it_is_flagged_if_most_neighbours_and_two_distrust_it(speakers, flagged):
    team = Team(me=TRUE, **dict.fromkeys("a" if speakers == "a" else "abcd", TRUE))
    for speaker in speakers:
        team.say(speaker, me=DISTRUSTS)
    report = team.run(30)
    assert bool(report.why_flagged) == flagged and not report.lying


def test_two_accusers_that_are_heard_first_after_a_start_are_no_majority():
    team = Team(me=TRUE, **dict.fromkeys("abcde", TRUE))
    late = {name: team.sources.pop(name) for name in "cde"}
    team.say("a", me=DISTRUSTS), team.say("b", me=DISTRUSTS)
    assert not any(team.run(1).why_flagged for _ in range(12))
    team.sources |= late
    assert not any(team.run(1).why_flagged for _ in range(30))


def test_neighbours_that_stay_unheard_do_not_keep_a_robot_from_being_flagged():
    team = Team(me=TRUE, **dict.fromkeys("abcde", TRUE))
    team.sources = {name: team.sources[name] for name in ("me", "a", "b")}
    team.say("a", me=DISTRUSTS), team.say("b", me=DISTRUSTS)
    assert team.run(30).why_flagged


def test_a_robot_that_is_mended_just_before_its_own_verdict_still_discards_its_lies():
    team = Team(me=FALSE, a=TRUE, b=TRUE)
    team.run(18)
    team.layers["me"].repaint(TRUE)
    team.say("a", me=DISTRUSTS), team.say("b", me=DISTRUSTS)
    team.run(20)
    team.opinions = {}
    assert not team.run(12).why_flagged and [name for name, _, _ in team.discards] == ["me"]


def relayed(team, via, tile, **facts):
    kind = facts.pop("kind", Kind.READINGS)
    facts = {"route": Route.RELAYED, "origin": "far"} | facts
    team.sources["far"] = source(
        via, Painted(tile, kind=kind, written_at=facts.pop("written_at", 95)), epoch=7, **facts
    )
    team.run(1)
    return team.role("far"), team.limit("far")


@pytest.mark.parametrize(
    ("via", "tile", "facts", "right"),
    [
        ("a", TRUE, {}, (Role.MAPS, None)),
        ("a", 0, {}, (Role.MAPS, None)),
        ("a", FALSE, {}, (Role.BLOCKS, None)),
        ("b", FALSE, {}, (None, NEVER)),
        ("a", TRUE, {"flagged": True}, (Role.MAPS, NEVER)),
        ("liar", TRUE, {}, (Role.MAPS, None)),
        ("liar", 0, {}, (None, NEVER)),
        ("a", TRUE, {"origin": "liar"}, (Role.MAPS, 94)),
        ("liar", 0, {"origin": "liar", "written_at": 94}, (Role.MAPS, None)),
        ("liar", 0, {"origin": "liar", "route": Route.EARLIER}, (Role.MAPS, 94)),
    ],
)
def test_a_second_hand_layer_never_clears_and_is_rejected_if_false(via, tile, facts, right):
    assert relayed(with_liar(b=0), via, tile, **facts) == right


def test_a_second_hand_layer_is_judged_again_when_it_or_the_witnesses_change():
    team = Team(me=TRUE, a=TRUE, b=0)
    relayed(team, "b", TRUE)
    team.sources["far"].layer.repaint(FALSE)
    assert team.run(3) and team.role("far") is None
    team.layers["me"].repaint(FALSE), team.layers["a"].repaint(FALSE)
    assert team.run(12) and team.role("far") == Role.MAPS


def test_every_verdict_is_restored():
    team = with_liar()
    team.layers["liar"].repaint(TRUE)
    team.run(30)
    team.layers["liar"].repaint(FALSE)
    before, state = team.run(30), team.monitor.verdicts.saved()
    team.monitor = team.new_monitor()
    team.monitor.verdicts.restore(state)
    after = team.run(1)
    assert after.distrusts == ("liar",) and team.role("a") == Role.CLEARS
    assert (after.valid_until, after.confirmed_until) == (
        before.valid_until,
        before.confirmed_until,
    )
    team.layers["liar"].repaint(TRUE)
    assert team.rounds_until(lambda report: not report.distrusts) > 38


@pytest.mark.parametrize(
    ("subject", "witness", "right"),
    [
        (Painted(TRUE), Painted(TRUE), Outcome.AGREE),
        (Painted(TRUE), Painted(wall_along(8)), Outcome.AGREE),
        (Painted(TRUE, keys=frozenset([(0, 0)])), Painted(TRUE), Outcome.UNDECIDED),
        (Painted(wall_along(6, recent=False)), Painted(FALSE), Outcome.UNDECIDED),
        (Painted(THREE), Painted(TWO), Outcome.CONTRADICT),
        (Painted(THREE, last_reading=9), Painted(TWO), Outcome.UNDECIDED),
        (Painted(THREE, z=0.1), Painted(TRUE, z=1.0), Outcome.AGREE),
        (Painted(THREE, z=1.0), Painted(TWO, z=0.1), Outcome.UNDECIDED),
        (Painted(FALSE, z=1.0), Painted(TRUE, z=0.1), Outcome.CONTRADICT),
    ],
    ids=[
        "the same", "a little apart", "too short", "not looking", "invented", "the world changed",
        "pallets", "overhangs", "misplaced at another height",
    ],
)  # fmt: skip
def test_comparing_two_sensors(subject, witness, right):
    assert WallTest(0.1, config().estimator.tolerance, 0)(subject, witness).outcome == right
