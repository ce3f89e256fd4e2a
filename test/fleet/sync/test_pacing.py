"""The more robots share a ground, the less often each reports. New obstacles do not wait."""

import numpy as np
import pytest
from helpers import ROOM, tour
from painted import tick_at
from scenes import Lidar, Patrol, box, config, kept

from safe_ros.fleet.layers.clock import ROUND_TRIP, SETTLING
from safe_ros.fleet.sync.packets import Needs
from safe_ros.fleet.sync.peers import MAX_INTERVAL, Peer, Peers
from safe_ros.grid.window import NOWHERE
from safe_ros.simulation.radio import name_of

CRATE = box(0, -0.6, 0.6, 0)


def parked(place=0):
    return Lidar([tour(30)[place]])


def among_many(*lidars, settings=None, **radio):
    """Robot 0 hears 33 others. Those without a lidar hear only it, and cost little to run."""
    links = [(a, b) for b in range(34) for a in range(b) if a == 0 or b < len(lidars)]
    return Patrol([*lidars, *[None] * (34 - len(lidars))], settings, links=np.array(links), **radio)


def hearing(robots):
    peers = Peers("/me", [name_of(n) for n in range(robots)])
    peers.live.update(peer.name for peer in peers)
    return peers


def settled(peers, relayed=0, rate=5):
    for round_ in range(SETTLING):
        peers.choose_interval(set(range(relayed)), tick_at(round_ / rate, rate))
    return peers.interval


@pytest.mark.parametrize(
    ("heard", "relayed", "rate", "interval"),
    [
        (8, 0, 5, 1),
        (9, 0, 5, 2),
        (8, 9, 5, 3),
        (200, 0, 20, MAX_INTERVAL),
        (200, 0, 2, 2),
        (200, 0, 0.5, 1),
    ],
)
def test_the_interval_grows_with_the_team_up_to_a_second(heard, relayed, rate, interval):
    peers = hearing(heard)
    assert settled(peers, relayed, rate) == interval


@pytest.mark.parametrize(("near", "interval"), [(8, 1), (9, MAX_INTERVAL)])
def test_a_large_fleet_slows_a_robot_only_if_many_share_its_ground(near, interval):
    peers = hearing(100)
    del peers.near[near:]
    assert settled(peers) == interval


@pytest.mark.parametrize(("claimed", "believed"), [(0, 1), (3, 3), (255, MAX_INTERVAL)])
def test_a_forger_cannot_put_verdicts_off_by_claiming_a_long_interval(claimed, believed):
    assert Peer("/forger", needs=Needs(NOWHERE, 0, claimed)).interval == believed


def test_the_papers_estimator_reports_in_every_round():
    team = among_many(parked(), settings=config("safe"))
    team.run(15)
    assert team.robots[0].links.peers.interval == 1


@pytest.mark.parametrize("lidar", [parked, Lidar])
def test_a_robot_among_many_sends_less_than_half(lidar):
    sent = []
    for team in (Patrol([lidar(), None]), among_many(lidar())):
        team.run(SETTLING)
        sent.append(team.run(45)[0])
    assert sent[1] < sent[0] / 2


def test_a_new_obstacle_is_sent_at_once_and_one_that_has_gone_within_four_seconds():
    team = among_many(parked(), settings=config(interest={"region": (-6, -5, 7, 6)}))
    for pause in (SETTLING, 1, 2):  # at different points of the interval
        team.run(pause)
        assert kept(team.robots[1].map(), CRATE) == 0
        team.lidars[0].walls = ROOM + CRATE
        while not (seen := kept(team.robots[0].map(), CRATE)):
            team.run(1)
        team.run(ROUND_TRIP)
        assert kept(team.robots[1].map(), CRATE) >= seen
        team.lidars[0].walls = ROOM
        while kept(team.robots[0].map(), CRATE):
            team.run(1)
        team.run(20)
    assert kept(team.robots[1].map(), CRATE) == 0


def test_a_robot_that_reports_seldom_is_silent_only_once_it_has_left():
    team, silent = among_many(parked(), loss=0.3), set()
    team.run(15)
    team.run(100, lambda: silent.update(*(robot.status().silent for robot in team.robots[1:])))
    team.leave(0)
    team.run(45)
    assert not silent and team.robots[1].status().silent == (name_of(0),)


def test_a_changed_world_flags_nobody_and_a_liar_is_found_although_it_reports_seldom():
    team = among_many(*(Lidar(step=7 * n) for n in range(4)))
    team.run(SETTLING + 10)
    assert team.robots[1].links.peers.interval < team.robots[1].clock.tick.interval == MAX_INTERVAL
    for walls in (ROOM + box(-3.5, -2.5, 3.5, -2.4) + box(-3.5, 2.4, 3.5, 2.5), ROOM):
        for lidar in team.lidars[:4]:
            lidar.walls = walls
        team.run(45)
    assert not team.ever_flagged
    team.lidars[0].offset = 1
    team.run(60)
    assert name_of(0) in team.robots[1].status().distrusts
