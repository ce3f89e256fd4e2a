"""The parameters of a robot node."""

from __future__ import annotations

from dataclasses import dataclass, replace

from safe_ros.errors import InputError
from safe_ros.field.weights import Weights, b_for_any_graph
from safe_ros.grid.field_map import MAX_COORDINATE, MAX_RECTANGLE
from safe_ros.grid.window import Window
from safe_ros.settings.keys import keys_of, like, setting
from safe_ros.settings.scenario import (
    MAX_ROUNDS,
    EstimatorSettings,
    NetworkSettings,
    Scenario,
    SensorSettings,
)
from safe_ros.wire import METHODS

MAX_CELLS = 50_000_000  # that a robot maps
MAX_SENSORS = 8
MIN_BUDGET = 500  # bytes a round: a packet's headers, and a tile
KINDS = ("scan", "points", "depth", "image", "local_map")
LIDARS = ("scan", "points")
CAMERAS = ("depth", "image")  # the kinds that need a CameraInfo
AXES = ("auto", "optical", "body")
POSE_SOURCES = ("auto", "tf", "pose", "pose_with_covariance", "odom", "fixed")
_CHANGEABLE = (
    "bandwidth",
    "deadline",
    "map_period",
    "pose.wait",
    "files.map",
    "files.checkpoint_period",
)


@dataclass(frozen=True)
class RobotEstimator(EstimatorSettings):
    name: str = setting("safe_plus", "The estimator; the same on every robot", choices=METHODS)


@dataclass(frozen=True)
class RobotSettings:
    """What every robot has."""

    estimator: RobotEstimator
    input: str = setting("scan", "The sensor's kind, and its topic", choices=(*KINDS, "patch"))
    neighbours: tuple[str, ...] | None = setting(
        None, "Namespaces of the robots to listen to, or patterns such as tb3_*"
    )
    frame: str = setting("map", "The frame that the team shares")
    resolution: float = setting(
        0.05, "Metres per cell; the same on every robot", least=0.001, most=1000
    )
    deadline: float = like(NetworkSettings, "deadline", default=2.0)
    map_period: float = setting(1.0, "Seconds between maps and diagnostics", least=0.05, most=3600)

    def __post_init__(self) -> None:
        if not self.frame.strip("/"):
            raise InputError("frame must not be empty")


@dataclass(frozen=True)
class PatchSettings:
    """A fixed overhead camera whose `patch` topic is already on the grid."""

    origin: tuple[float, float, float] = setting(
        (0.0, 0.0, 0.0),
        "x, y and yaw of the grid's bottom left corner",
        least=-MAX_COORDINATE,
        most=MAX_COORDINATE,
    )
    grid_rows: int = setting(
        0, "Rows from the top of the grid down to that corner", least=0, most=10**9
    )
    interest: tuple[int, int, int, int] = setting(
        (0, 0, 1, 1), "Top, left, rows and columns of the cells to map", least=0, most=10**9
    )
    view: tuple[int, int, int, int] = setting(
        (0, 0, 1, 1), "Top, left, rows and columns of a patch", least=0, most=10**9
    )
    position: tuple[int, int] = setting((0, 0), "Row and column at which to draw the robot")
    neighbour_windows: tuple[int, ...] | None = setting(
        None, "Each neighbour's interest and view in turn, if not this robot's", least=0, most=10**9
    )
    team: int = setting(1, "How many robots the team has", least=1, most=10**9)
    identity: int = setting(0, "A number that no nearby robot has", least=0, most=10**9)
    rounds: int = like(Scenario, "rounds", default=MAX_ROUNDS)
    join_timeout: float = like(NetworkSettings, "join_timeout")

    def __post_init__(self) -> None:
        interest, view = Window(*self.interest), Window(*self.view)
        if not view.size or view & interest != view or interest.size > MAX_CELLS:
            raise InputError(
                f"patch.view must lie in patch.interest, which has at most {MAX_CELLS:,} cells"
            )


@dataclass(frozen=True)
class SensorParameters:
    max_range: float = like(SensorSettings, "max_range")
    clear_infinite: bool = setting(False, "Whether a beam of +inf means free space")
    height_band: tuple[float, float] = setting(
        (0.1, 2.0), "Heights at which a point is an obstacle"
    )
    occupied: str = setting(
        "dark", "Which pixels are obstacles", choices=("dark", "bright", "mask")
    )
    threshold: float = setting(0.5, "The brightness between dark and bright", least=0, most=1)
    axes: str = setting("auto", "Those of a camera's pose, or of a cloud's points", choices=AXES)
    rectified: str = setting(
        "auto",
        "Whether images are rectified; by default, if their topic's name has rect",
        choices=("auto", "true", "false"),
    )
    deskew: bool = setting(True, "Whether a scan's time_increment is used")

    def __post_init__(self) -> None:
        if self.height_band[0] >= self.height_band[1]:
            raise InputError("sensor.height_band must be [lowest, highest]")


@dataclass(frozen=True)
class PoseParameters:
    source: str = setting("auto", "Where the pose comes from", choices=POSE_SOURCES)
    frame: str | None = setting(None, "This robot's own fixed frame in TF, if not the team's")
    tf_topic: str | None = setting(None, "The TF topic; the static one adds _static to its name")
    align: str = setting(
        "none", "How its frame is found in the team's", choices=("none", "refine", "search")
    )
    start: tuple[float, float, float] = setting(
        (0.0, 0.0, 0.0),
        "x, y and yaw of its own frame in the team's",
        least=-MAX_COORDINATE,
        most=MAX_COORDINATE,
    )
    mount: tuple[float, float, float, float, float, float] = setting(
        (0.0,) * 6, "Without TF: the sensor's x, y, z, roll, pitch and yaw", least=-1000, most=1000
    )
    wait: float = setting(
        1.0, "Seconds for which a measurement waits for its pose", least=0, most=15
    )


@dataclass(frozen=True)
class InterestParameters:
    region: tuple[float, float, float, float] | None = setting(
        None,
        "A fixed region: x min, y min, x max and y max",
        least=-MAX_COORDINATE,
        most=MAX_COORDINATE,
    )
    margin: float = setting(
        3.0, "Otherwise, metres to map beyond what was seen", least=0, most=1000
    )
    max_cells: int = setting(
        MAX_CELLS, "The most cells that its own sensors map", least=1024, most=MAX_RECTANGLE
    )


@dataclass(frozen=True)
class FileParameters:
    map: str = setting("map.yaml", "Where the save_map service writes")
    checkpoint: str | None = setting(
        None, "Where to save state and resume from, if not under ROS_HOME; none keeps nothing"
    )
    checkpoint_period: float = setting(30.0, "Seconds between checkpoints", least=0.1, most=86400)


@dataclass(frozen=True)
class RoamingSettings:
    """A robot with a real sensor."""

    sensor: SensorParameters
    pose: PoseParameters
    interest: InterestParameters
    files: FileParameters
    sensors: tuple[str, ...] | None = setting(None, "Names of several sensors, in place of input")
    rate: float = setting(5.0, "Rounds a second", least=0.1, most=100)
    memory: float = setting(
        0.0,
        "Seconds after which a reading gives way to any newer one; 0 is never",
        least=0,
        most=1e6,
    )
    bandwidth: int = setting(60_000, "Bytes a second to send at most", least=2000, most=10**9)
    robot_radius: float = like(Scenario, "robot_radius")

    def __post_init__(self) -> None:
        if self.bandwidth < MIN_BUDGET * self.rate:
            raise InputError(f"bandwidth must be at least {MIN_BUDGET} times the rate")


def why_fixed(name: str) -> str:
    """Why a parameter cannot change while a robot runs; empty if it can."""
    section, last = name.partition(".")[0], name.rpartition(".")[2]
    if name in _CHANGEABLE or (section == "sensor" and last in keys_of(SensorParameters)):
        return ""
    if section in ("estimator", "resolution", "frame", "rate"):
        return "every robot of the team must have the same"
    if name in ("pose.frame", "pose.start", "pose.align", "robot_radius") or last == "mount":
        return "what is already mapped would no longer line up with what follows"
    if section in ("interest", "memory"):
        return "the map's storage was laid out for it"
    if section == "files":
        return "the robot resumed from that file, and would overwrite another"
    return "the node's subscriptions and timers were made for it"


def local_weights(estimator: EstimatorSettings, neighbours: int) -> Weights:
    """A robot does not know the whole graph. The `b` that it derives is stable on any graph."""
    weights = estimator.weights()
    return weights if weights.b else replace(weights, b=b_for_any_graph(neighbours))
