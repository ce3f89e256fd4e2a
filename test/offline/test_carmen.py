import contextlib
import gzip
import math

import numpy as np
import pytest
from helpers import carmen_log, ranges_at, tour
from hypothesis import given
from hypothesis import strategies as st

from safe_ros import InputError
from safe_ros.fleet.intake.poses import planar_pose
from safe_ros.offline.carmen import CarmenLog

LOG = carmen_log(tour(12))


@pytest.mark.parametrize(
    "raw",
    [
        gzip.compress(LOG.encode()),
        LOG.replace("\n", "\r\n").encode("utf-8-sig"),
        LOG.encode("utf-16"),
    ],
    ids=["gzip", "windows", "utf-16"],
)
def test_a_log_reads_the_same_however_it_was_saved(tmp_path, raw):
    (tmp_path / "clean").write_text(LOG)
    (tmp_path / "other").write_bytes(raw)
    clean, other = (
        [s[:2] for s in CarmenLog(tmp_path / name).sweeps()] for name in ("clean", "other")
    )
    np.testing.assert_equal(other, clean)


@pytest.mark.parametrize(
    ("raw", "cause"),
    [
        (LOG[:-300].encode(), "line 26: .*truncated"),
        (gzip.compress(LOG.encode())[:-400], "truncated or damaged after line"),
        (LOG.replace(".", ",").encode(), "line 4: .*decimal comma"),
        (b"hello", "FLASER"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_log_is_explained(tmp_path, raw, cause):
    (tmp_path / "log").write_bytes(raw)
    with pytest.raises(InputError, match=cause):
        list(CarmenLog(tmp_path / "log").sweeps())


@given(st.integers(0, 2200), st.binary(max_size=9), st.booleans())
def test_a_damaged_log_gives_scans_or_a_message(tmp_path, at, junk, zipped):
    raw = gzip.compress(LOG.encode(), mtime=0) if zipped else LOG.encode()
    (tmp_path / "log").write_bytes(raw[:at] + junk + raw[at + 3 :])
    with contextlib.suppress(InputError):
        assert all(
            np.isfinite(sweep.placement.pose).all()
            for sweep in CarmenLog(tmp_path / "log").sweeps()
        )


def flaser(ranges, x=1):
    return f"FLASER {len(ranges)} {' '.join(f'{r:.3f}' for r in ranges)} {x} 2 3 0 0 0 0 host 0"


def robotlaser(ranges, remissions=0, margins="0.5 0.3 1e6"):
    readings = [len(ranges), *ranges, remissions, *[9] * remissions]
    laser = f"0 -2 4 {4 / (len(ranges) - 1):.6f} 5.6 0.01 0"
    return f"ROBOTLASER1 {laser} {' '.join(map(str, readings))} 7 8 1 6 8 1 0 0 {margins} 0 host 0"


def read(tmp_path, *lines):
    (tmp_path / "log").write_text("\n".join(lines))
    return list(CarmenLog(tmp_path / "log").sweeps())


@pytest.mark.parametrize(("remissions", "margins"), [(0, "0.5 0.3 1e6"), (3, "0.5 0.3")])
def test_a_robotlaser_line_gives_its_own_angles_range_and_pose(tmp_path, remissions, margins):
    ((scan, (pose, *_), *_),) = read(tmp_path, robotlaser([1, 5.6, 2], remissions, margins))
    assert (scan.angle_min, scan.angle_increment) == (-2, 2)
    assert scan.returned().tolist() == [True, False, True]
    np.testing.assert_allclose(pose, planar_pose(7, 8, 1))


def test_a_scan_that_is_logged_in_both_forms_counts_once(tmp_path):
    ((scan, (pose, *_), *_),) = read(tmp_path, robotlaser([1, 2, 3]), flaser([1, 2, 3], x=4))
    assert scan.angle_min == -2 and pose[0, 3] == 4


@pytest.mark.parametrize(
    ("beams", "parameters", "first", "step"),
    [
        (180, {}, -90, 1),
        (361, {"resolution": 1}, -90, 0.5),
        (401, {}, -50, 0.25),
        (541, {"resolution": 0.5}, -135, 0.5),
        (181, {"fov": 90}, -45, 0.5),
        (360, {"fov": 2 * math.pi, "resolution": 1}, -180, 1),
    ],
)
def test_a_flaser_line_takes_its_angles_from_the_log(tmp_path, beams, parameters, first, step):
    stated = [f"PARAM laser_front_laser_{key} {value} host 0" for key, value in parameters.items()]
    ((scan, *_),) = read(tmp_path, *stated, flaser([1] * beams))
    assert np.degrees([scan.angle_min, scan.angle_increment]) == pytest.approx([first, step])


@pytest.mark.parametrize(
    ("stated", "reach", "no_return"),
    [(None, 5, 8.183), (None, 5, 5), (5, 5, 6), (3, 5, 51.1), (None, 99, 0), (3, 99, 0)],
)
def test_no_return_is_told_from_the_furthest_wall(tmp_path, stated, reach, no_return):
    true = np.array([ranges_at(x, y, yaw + np.arange(180) / 57) for x, y, yaw in tour(30)])
    lines = [flaser(np.where(ranges < reach - 0.03, ranges, no_return)) for ranges in true]
    sweeps = read(tmp_path, f"PARAM robot_front_laser_max {stated} host 0", *lines)
    np.testing.assert_array_equal([s.data.returned() for s in sweeps], true < reach - 0.03)
