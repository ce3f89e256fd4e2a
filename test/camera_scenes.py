"""Pinhole cameras among boxes, and teams of them in random rooms."""

import math
from dataclasses import dataclass
from types import SimpleNamespace as Message

import numpy as np
from scenes import config

from safe_ros.fleet.intake.locator import Placement
from safe_ros.fleet.intake.poses import pose_matrix
from safe_ros.fleet.intake.sensor import Sensor
from safe_ros.settings.robot import SensorParameters
from safe_ros.simulation.radio import RadioTeam

OPTICAL_IN_BODY = pose_matrix(roll=-math.pi / 2, yaw=-math.pi / 2)
LIES = "erases all", "erases one", "invents"


def image_message(pixels, encoding, frame="camera"):
    layout = {"height": len(pixels), "width": pixels.shape[1], "step": pixels[0].nbytes}
    data, header = np.ascontiguousarray(pixels).view("u1").ravel(), Message(frame_id=frame)
    return Message(header=header, encoding=encoding, is_bigendian=False, data=data, **layout)


@dataclass
class Camera:
    """A box is its lowest and its highest corner. `pitch` is downwards, in degrees."""

    place: tuple
    pitch: float = 90
    yaw: float = 0
    roll: float = 0
    focal: float = 150
    shape: tuple = (240, 320)

    @property
    def body(self):
        return pose_matrix(*self.place, *np.radians([self.roll, self.pitch, self.yaw]))

    @property
    def optical(self):
        return self.body @ OPTICAL_IN_BODY

    @property
    def matrix(self):
        rows, cols = self.shape
        return np.array(
            [[self.focal, 0, cols / 2 - 0.5], [0, self.focal, rows / 2 - 0.5], [0, 0, 1]]
        )

    def info(self, **changes):
        roi = Message(x_offset=0, y_offset=0, height=0, width=0)
        fields = {"k": self.matrix.ravel(), "d": [], "r": np.zeros(9), "p": np.zeros(12)} | changes
        rows, cols = self.shape
        return Message(distortion_model="plumb_bob", height=rows, width=cols, roi=roi, **fields)

    def sight_lines(self):
        """In the optical frame, with z = 1."""
        v, u = np.indices(self.shape).reshape(2, -1)
        return np.column_stack([u, v, np.ones(len(u))]) @ np.linalg.inv(self.matrix).T

    def depth(self, boxes):
        rays = self.sight_lines() @ self.optical[:3, :3].T
        to_floor = np.where(rays[:, 2] < -0.01, self.place[2] / -rays[:, 2].clip(max=-0.01), np.inf)
        return np.minimum(to_floor, self._to_boxes(rays, boxes)).reshape(self.shape).astype("f4")

    def points(self, boxes):
        points = self.sight_lines() * self.depth(boxes).reshape(-1, 1).clip(max=99)
        return np.where(points[:, 2:] < 99, points, np.nan)

    def picture(self, boxes):
        on_box = self._to_boxes(self.sight_lines() @ self.optical[:3, :3].T, boxes) < np.inf
        return np.where(on_box, 30, 220).reshape(self.shape).astype("u1")

    def sees(self, floor, boxes):
        rays = np.column_stack([floor, np.zeros(len(floor))]) - self.place
        u, v, z = self.matrix @ (rays @ self.optical[:3, :3]).T
        in_view = (
            (z > 0)
            & (abs(u / z / self.shape[1] - 0.5) < 0.49)
            & (abs(v / z / self.shape[0] - 0.5) < 0.49)
        )
        return in_view & (self._to_boxes(rays, boxes) > 1)

    def _to_boxes(self, rays, boxes):
        nearest = np.full(len(rays), np.inf)
        for box in boxes:
            planes = (np.array(box) - self.place)[:, None] / (rays + 1e-12)
            inward, outward = np.minimum(*planes).max(axis=1), np.maximum(*planes).min(axis=1)
            nearest = np.where(
                (inward > 0) & (inward <= outward), np.fmin(inward, nearest), nearest
            )
        return nearest


class CameraTeam(RadioTeam):
    """`scenes` has, for each camera, the boxes that it shows."""

    def __init__(self, cameras, scenes, method="safe_plus"):
        super().__init__(config(method, resolution=0.05, robot_radius=0), len(cameras))
        self.cameras, self.views = cameras, [None] * len(cameras)
        for n, boxes in enumerate(scenes):
            self.show(n, boxes)

    def show(self, n, boxes, believed=None):
        camera, sensor = self.cameras[n], Sensor("image", SensorParameters(max_range=10), self.grid)
        sensor.calibrate(camera.info())
        self.views[n] = sensor.observe(
            image_message(camera.picture(boxes), "mono8"), Placement((believed or camera).optical)
        )

    def run(self, rounds):
        for _ in range(rounds):
            for robot, view in zip(self.robots, self.views, strict=True):
                if view:
                    robot.observe(view)
            self.step()


def floor_of(half_side):
    cells = round(half_side / 0.05)
    return (np.mgrid[-cells:cells, -cells:cells].reshape(2, -1).T + 0.5) * 0.05


def under(boxes, floor):
    return np.any([((floor > low[:2]) & (floor < high[:2])).all(axis=1) for low, high in boxes], 0)


def is_free(field, floor):
    rows, cols = (np.floor(field.grid.to_cells(floor)).astype(int) - field.window[:2] + 1).T
    padded = np.pad(field.values == 0, 1)
    return padded[rows.clip(0, len(padded) - 1), cols.clip(0, padded.shape[1] - 1)]


def seen_by(cameras, floor, boxes):
    """How many see each place, clear of the boxes by a cell."""
    wider = [(np.subtract(low, (0.05, 0.05, 0)), np.add(high, 0.05)) for low, high in boxes]
    return sum(camera.sees(floor, wider).astype(int) for camera in cameras)


@dataclass
class RoomOutcome:
    honest_flagged: int
    free_under_boxes: int  # cells, in any honest camera's map, while the liar is being judged too
    floor_free: float  # of what two cameras see, in the worst map
    lie: str | None  # set if it sees the place that it lies about, and three others face it
    named: bool


def play_room(seed):
    """3 to 8 cameras, overhead or in the corners, and 2 to 5 boxes. Then one camera lies."""
    random = np.random.default_rng(seed)
    half, height = random.uniform(2.5, 3.5), random.uniform(2.8, 4)

    def new_box():
        size = random.uniform((0.4, 0.4, 0.1), (1.2, 1.2, 1.5))
        low = np.append(random.uniform(0.7 - half, half - 0.7 - size[:2]), 0)
        return low, low + size

    def apart(box, others):
        return all(np.maximum(box[0] - b[1], b[0] - box[1])[:2].max() > 0.4 for b in others)

    boxes = []
    for _ in range(random.integers(2, 6)):
        boxes += [box for box in [new_box() for _ in range(50)] if apart(box, boxes)][:1]
    cameras, corners = [], list(random.permutation(4))
    for _ in range(random.integers(3, 9)):
        if corners and random.random() < 0.4:
            yaw = 45 + 90 * corners.pop()
            corner = -math.sqrt(2) * half * np.exp(1j * math.radians(yaw))
            cameras.append(
                Camera((corner.real, corner.imag, height), random.uniform(35, 50), yaw, focal=200)
            )
        else:
            cameras.append(
                Camera(
                    (*random.uniform(-0.6 * half, 0.6 * half, 2), height),
                    90,
                    random.uniform(0, 360),
                )
            )
    team, floor = CameraTeam(cameras, [boxes] * len(cameras)), floor_of(half)
    solid, plain = under(boxes, floor), seen_by(cameras, floor, boxes) >= 2
    team.run(15)
    share = min(is_free(field, floor[plain]).mean() for field in team.maps())
    freed = max(is_free(field, floor[solid]).sum() for field in team.maps())
    blamed = set(team.ever_flagged)

    lie, honest = LIES[seed % 3], cameras[1:]
    made_up = [box for box in [new_box() for _ in range(50)] if apart(box, boxes)][:1]
    about = {"erases all": boxes, "erases one": boxes[:1], "invents": made_up}[lie]
    team.show(0, {"erases all": [], "erases one": boxes[1:], "invents": boxes + made_up}[lie])
    for _ in range(5):
        team.run(9)
        freed = max(freed, *(is_free(robot.map(), floor[solid]).sum() for robot in team.robots[1:]))
    place = floor[under(about, floor)] if about else floor[:0]
    in_the_way = [box for box in boxes if not any(box is each for each in about)]
    in_view = (seen_by(honest, place, []) >= 3) & cameras[0].sees(place, in_the_way)
    shared = len(place) and in_view.mean() > 0.5
    blamed |= team.ever_flagged - {0}
    return RoomOutcome(
        len(blamed), int(freed), float(share), lie if shared else None, 0 in team.flagged()
    )
