import numpy as np
import pytest
from helpers import carmen_log, summary, tour
from scenes import invented, kept

from safe_ros.files.nav2_map import load_map
from safe_ros.fleet.alignment.frame import Frame


def log_in(frame):
    """Of the room, by a robot that knows its poses only in `frame`."""
    poses, lines = iter(tour(20)), []
    for words in map(str.split, carmen_log(tour(20)).splitlines()):
        if words[0] == "FLASER":
            words[182:185] = map(str, frame.inverse() @ Frame(*next(poses)))
            lines.append(" ".join(words) + "\n")
    return "".join(lines)


@pytest.mark.parametrize(
    ("mode", "start"), [("refine", Frame(0.4, -0.3, 0.08)), ("search", Frame(900, -400, 2.5))]
)
def test_logs_in_other_frames_are_placed_and_a_liar_is_not(cli, tmp_path, monkeypatch, mode, start):
    monkeypatch.setattr("safe_ros.offline.pictures.reports.draw_replay", lambda *_: None)
    logs = [tmp_path / f"{n}.log" for n in range(3)]
    for log, frame in zip(logs, (Frame(), start, start), strict=True):
        log.write_text(log_in(frame))
    options = "--set=world.resolution=0.1", "--set=attack.robots=[2]", "--align", mode
    assert cli("replay", *logs, *options)[0] == 0

    result, field = summary(tmp_path / "out"), load_map(tmp_path / "out/map.yaml")
    first, second, liar = result["frames"]
    assert first == [0, 0, 0] and liar is None and "against robot" in result["placing"][2]
    assert Frame(*second).gap(start, start.inverse()(np.array([-3, 5 + 4j]))) < 0.05
    assert invented(field) < 0.01 and result["ever_flagged"] == []
    assert cli("replay", logs[0], options[0], "--out", "alone")[0] == 0
    assert kept(field) >= kept(load_map(tmp_path / "alone/map.yaml")) > 0.9
