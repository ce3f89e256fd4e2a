"""Teams of fixed cameras among tall boxes. Usage: camera_rooms.py ROOMS [FIRST_SEED]"""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "test"))
from camera_scenes import LIES, play_room

count, first = (int(word) for word in [*sys.argv[1:], "0"][:2])
rooms = [play_room(seed) for seed in range(first, first + count)]
print(f"rooms with an honest camera flagged: {sum(room.honest_flagged > 0 for room in rooms)}")
print(f"rooms with a free cell under a box: {sum(room.free_under_boxes > 0 for room in rooms)}")
print(f"least share that is free, of floor that two see: {min(r.floor_free for r in rooms):.3f}")
for lie in LIES:
    named = [room.named for room in rooms if room.lie == lie]
    print(f"a camera that {lie} is named in {sum(named)} of {len(named)}")
