"""Which of a robot's recent scans were taken while its pose had slipped.

A changed world also makes scans misfit the map, but each of them still follows on from the one
before. A slip begins or ends with a *break*, where one does not, and the scans on the other side of
that fit. A sensor that never fits has no slips, and is left to the verdict of its team.
"""

from __future__ import annotations

from collections.abc import Sequence

from safe_ros.fleet.poses.keyframes import Fate, Keyframe
from safe_ros.fleet.poses.scan_fit import Fit

FITS_IN_A_ROW = 3  # that show a changed world, as a slip too may fit where a corridor is bare
MAX_STRAY = 12  # seconds; two jumps that lie further apart have nothing to do with each other


def judge(scans: Sequence[Keyframe]) -> list[Fate]:
    """The scans of a slip that is over are dropped, and those of one that goes on are held."""
    over: set[int] = set()
    start = held = None  # of the scans that misfit, and of those among them that follow a break
    last_break = fitting = 0
    team_agreed = False
    for n, scan in enumerate(scans):
        began, last_break = last_break, n if scan.breaks else last_break
        fitting = fitting + 1 if scan.fit == Fit.FITS else 0
        if start is not None and _ends_slip(scan, fitting, held is not None):
            first = start if scan.team == Fit.FITS else held
            if first is not None:
                came_back = scans[first].view.jumped and not scan.breaks  # without a second jump
                over.update(range(first, n + 1 - fitting if came_back else last_break))
            start = held = None
        elif (scan.previous, scan.fit) == (Fit.MISFITS, Fit.FITS) and _strayed(scans[began:n]):
            over.update(range(began, n))
        elif _misfits(scan, scans[n - 1] if n else None):
            first = _first_in_doubt(scans, n, max(over, default=-1) + 1)
            start = first if start is None else start
            has_fitted = team_agreed or Fit.MISFITS in (scan.own, scan.previous)
            if held is None and has_fitted:
                after_break = (m for m in range(first, n + 1) if scans[m].breaks)
                held = next((m for m in after_break if not scans[m].ruling), None)
        team_agreed = (team_agreed or scan.team == Fit.FITS) and not scan.ruling
    over.update(n for n, scan in enumerate(scans) if scan.ruling == Fate.DROP)
    return [
        Fate.DROP if n in over else Fate.KEEP if held is None or n < held else Fate.HOLD
        for n in range(len(scans))
    ]


def _misfits(scan: Keyframe, earlier: Keyframe | None) -> bool:
    """In a sparse log, it is enough that the team doubts two scans of different ground in a row."""
    if scan.previous == Fit.UNKNOWN and earlier and scan.team == earlier.team == Fit.DOUBTFUL:
        return True
    return scan.fit != Fit.FITS and Fit.MISFITS in (scan.fit, scan.previous)


def _ends_slip(scan: Keyframe, fitting: int, held: bool) -> bool:
    """Unless its scans were held, a slip is in the own layer, and so fits that."""
    if scan.fit == Fit.FITS and (held or scan.team != Fit.UNKNOWN):
        return scan.breaks or fitting >= FITS_IN_A_ROW
    # On ground that nobody knows, a second jump is taken for the pose coming back.
    return held and scan.fit == Fit.UNKNOWN and scan.previous >= Fit.DOUBTFUL


def _strayed(run: Sequence[Keyframe]) -> bool:
    """Whether it began with a jump to unknown ground, where it could not be seen to misfit."""
    if not run or run[-1].tick.time - run[0].tick.time > MAX_STRAY:
        return False
    unknown = run[0].view.jumped and run[0].fit != Fit.FITS and not run[0].ruling
    return unknown and all(scan.team != Fit.FITS for scan in run)


def _first_in_doubt(scans: Sequence[Keyframe], n: int, earliest: int) -> int:
    """Going back from scan `n`, over those that it follows on from and those that fit badly."""
    while n > earliest:
        before = scans[n - 1].fit
        if before == Fit.FITS or (before == Fit.UNKNOWN and scans[n].breaks):
            break
        n -= 1
    return n
