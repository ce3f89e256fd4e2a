import json

from safe_ros.fleet.status import Status
from safe_ros.ros.mesh.verdicts import VerdictLog, flagged_now_and_ever


def test_the_verdict_is_the_teams_in_each_round_however_robots_are_hosted():
    hosts = VerdictLog(), VerdictLog()
    accusations = {0: range(2, 6), 1: range(4, 9), 2: range(0)}  # of robot 3, by round
    for robot in range(4):
        for round_ in range(10):
            distrusts = ("/robot_3",) * (round_ in accusations.get(robot, ()))
            distrusts += ("/robot_0",) * (robot == 3)
            near = tuple(f"/robot_{other}" for other in range(4) if other != robot)
            status = Status(round_, robot == 2 and round_ > 7, near=near, distrusts=distrusts)
            hosts[robot % 2].note(robot, status)
    changes = json.loads(json.dumps(hosts[0].changes + hosts[1].changes))
    assert len(changes) == 9
    assert flagged_now_and_ever(changes) == ([2], [2, 3])
