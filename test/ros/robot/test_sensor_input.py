"""A sensor's subscriptions, on the probe's own node."""

import numpy as np
from nav_msgs.msg import OccupancyGrid
from probe import BEST_EFFORT, LATCHED, slam_map
from rclpy.qos import QoSProfile
from std_msgs.msg import Int32

from safe_ros.fleet.intake.observation import Heights
from safe_ros.grid.field_map import Grid
from safe_ros.ros.robot import inbox
from safe_ros.ros.robot.complaints import Complaints
from safe_ros.ros.robot.pose_topic import PoseTopic
from safe_ros.ros.robot.sensor_input import SensorInput
from safe_ros.settings.sensors import sensor_setups


def test_each_message_comes_once_while_publishers_of_any_quality_come_and_go(probe, monkeypatch):
    monkeypatch.setattr(inbox, "HANDOVER_SECONDS", 0)
    heard, publishers = [], []
    box = inbox.MatchingInbox(probe.node, Int32, "numbers", 10, lambda m: heard.append(m.data))

    def exchange(*reliabilities):
        def matched():
            box.watch()
            readers = probe.node.get_subscriptions_info_by_topic("numbers")
            return sorted(r.qos_profile.reliability for r in readers) == sorted(reliabilities)

        probe.until(matched)
        probe.until(lambda: all(p.get_subscription_count() for p in publishers))
        sent = list(range(len(heard), len(heard) + len(publishers)))
        for publisher, number in zip(publishers, sent, strict=True):
            publisher.publish(Int32(data=number))
        probe.until(lambda: (box.take(), set(sent) <= set(heard))[1])
        assert sorted(heard) == list(range(sent[-1] + 1)) and not box.lost

    publishers.append(probe.node.create_publisher(Int32, "numbers", QoSProfile(depth=10)))
    exchange(LATCHED.reliability)
    publishers.append(probe.node.create_publisher(Int32, "numbers", BEST_EFFORT))
    exchange(LATCHED.reliability, BEST_EFFORT.reliability)
    probe.node.destroy_publisher(publishers.pop(0))
    exchange(BEST_EFFORT.reliability)


def test_a_slam_map_has_its_lidars_height_and_is_skipped_until_it_changes(probe):
    def sensor(name, z):
        (setup,) = sensor_setups({"sensors": [name], "pose.mount": (0, 0, z, 0, 0, 0)})
        locator = PoseTopic(probe.node, "fixed", "map", print).locator(setup)
        complaints = Complaints(probe.node.get_logger())
        return SensorInput(probe.node, setup, locator, start, Grid(0.05), complaints)

    def observe(sensor, message):
        (box,), publisher = sensor.inboxes, probe.publisher(OccupancyGrid, sensor.topic, LATCHED)
        before = box.received
        publisher.publish(message)
        probe.until(lambda: (box.take(), box.received > before)[1])
        sensor.waiting.place()
        return sensor.observe_next()

    start = np.eye(4)
    assert observe(sensor("local_map", 0), slam_map(0, 40)).heights is None
    low, grid = sensor("map", 0.2), slam_map(0, 40)
    assert observe(low, grid).heights == Heights(0.2, 0.2)
    grid.header.stamp.sec = grid.info.map_load_time.sec = 5
    assert observe(low, grid) is None
    grid.data[7] = 100
    assert observe(low, grid) is not None
    grid.info.origin.position.x = 1.0
    assert observe(low, grid) is not None
    start[0, 3] = 1.0
    assert observe(low, grid) is not None
