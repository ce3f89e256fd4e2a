"""The words round the map: the status lines, the legend, and the chosen robot's details."""

from __future__ import annotations

import statistics
from collections.abc import Callable, Collection, Mapping, Sequence

from safe_ros.ros.view import shapes
from safe_ros.ros.view.members import Member
from safe_ros.ros.view.robots import short, state_of
from safe_ros.ros.view.shapes import Colour, Level, Shape
from safe_ros.ros.view.viewport import LEGEND_TOP, LEGEND_WIDTH, STATUS_LEFT

Symbol = Callable[[str, Sequence[complex], float], list[Shape]]

TEXT, LINE, MARGIN, INDENT, SYMBOL = 16, 20, 10, 32, 11  # pixels
MAX_LISTED = 5
# As RViz draws the grids.
UNKNOWN, CYAN, PURE_BLUE = (0.44, 0.54, 0.53), (0, 1, 1), (0, 0, 1)


def status_lines(
    members: Mapping[str, Member],
    never_heard: Sequence[str],
    attackers: Collection[str],
    error: str,
) -> list[Shape]:
    """What the team says, and under it what only a simulation can."""
    flagged = {name for name, member in members.items() if member.flagged}
    heard = [member for member in members.values() if not member.silent]
    team = "Waiting for robots"
    if members:
        round_ = statistics.median_high(m.report.round for m in heard or members.values())
        team = (
            f"Round {round_}:  {len(heard)} of {len(members) + len(never_heard)} robots heard, "
            f"{len(flagged)} flagged, {len(members) - len(heard)} silent"
        )
        if unplaced := sum(member.frame is None for member in members.values()):
            team += f", {unplaced} not yet placed"
    lines = [shapes.text("status", team, STATUS_LEFT, 21)]
    if attackers or error:
        caught = len(flagged.intersection(attackers))
        truth = (
            f"Simulation:  flagged {caught} of {len(attackers)} real liars "
            f"and {len(flagged) - caught} honest robots" + f";  {error}" * bool(error)
        )
        lines.append(shapes.text("status", truth, STATUS_LEFT - 23j, 17, shapes.LIGHT))
    right = max(2 * line.points[0].real for line in lines) - STATUS_LEFT.real
    corners = [STATUS_LEFT - 8 + 15j, complex(right + 8, lines[-1].points[0].imag - 12)]
    return [*lines, shapes.boxes("status", corners, shapes.DARK, Level.PANEL)]


class Legend:
    """A panel that is written from the top down. What does not fit is left out."""

    def __init__(self) -> None:
        self._shapes: list[Shape] = []
        self.places: dict[str, complex] = {}  # of the robots that are listed here
        self._left, self._y = LEGEND_TOP.real - LEGEND_WIDTH / 2 + MARGIN, LEGEND_TOP.imag

    def draw(self) -> list[Shape]:
        bottom = complex(LEGEND_TOP.real, max(self._y - LINE, -LEGEND_TOP.imag))
        corners = [LEGEND_TOP - LEGEND_WIDTH / 2, bottom + LEGEND_WIDTH / 2]
        return [shapes.boxes("legend", corners, shapes.DARK, Level.PANEL), *self._shapes]

    def explain(self, simulated: bool) -> None:
        self._heading("What the team says")
        self._row("trusted robot", shapes.trusted)
        self._row("flagged: its word is not used", shapes.flagged)
        self._row("silent, where it was last heard", shapes.silent)
        self._row("radio link", _line(shapes.GREY, 1))
        self._row("their sensors contradict", _line(shapes.ORANGE, 3))
        self._row("recent track", _line(shapes.PALE_BLUE, 2.5))
        self._row("obstacle, free, unknown", _swatches((0, 0, 0), shapes.WHITE, UNKNOWN))
        self._row("disputed by trusted sensors", _swatches(shapes.MAGENTA))
        if simulated:
            self._heading("What only the simulation knows")
            self._row("this robot really lies", lambda layer, at, _: shapes.attacker(layer, at, 6))
            self._row("false, missed (in the Error layer)", _swatches(shapes.RED, PURE_BLUE))

    def list_absent(
        self, members: Mapping[str, Member], never_heard: Sequence[str], problems: Mapping[str, str]
    ) -> None:
        """The robots, and the maps, that cannot be drawn."""
        absent = [member for member in members.values() if member.position is None]
        if absent or never_heard or problems:
            self._heading("Not on the map")
        for member in absent[:MAX_LISTED]:
            words = f"{short(member.name)}: {state_of(member) or 'no position yet'}"
            self._row(words, shapes.unplaced, "names")
            self.places[member.name] = complex(self._left + 3 * INDENT, self._y)
        if absent[MAX_LISTED:]:
            self._paragraph(f"and {len(absent) - MAX_LISTED} more")
        if never_heard:
            self._paragraph(f"Never heard: {_listed(never_heard)}")
        for topic, problem in list(problems.items())[:2]:
            self._paragraph(f"{topic} is left out: {problem}")

    def describe(self, chosen: Member | None, members: Mapping[str, Member]) -> None:
        if chosen is None:
            self._heading("To look at one robot")
            self._paragraph("Press Publish Point in the toolbar, and then click near the robot.")
            return
        report = chosen.report
        self._heading(f"{short(chosen.name)}: {state_of(chosen) or 'trusted'}", "chosen")
        if chosen.frame is not None:
            self._row("obstacles in its own map", _swatches(CYAN), "chosen")
            self._row("the area it maps; its neighbours", _line(shapes.GREEN, 2), "chosen")
        accusers = [name for name, m in members.items() if chosen.name in m.report.distrusts]
        why = report.why_flagged
        if chosen.flagged and not why:
            why = "it distrusts its own sensor" if report.flagged else "its neighbours distrust it"
        facts = {
            "Why flagged": why,
            "Distrusted by": _listed(accusers),
            "Its sensor contradicts": _listed(report.contradicts),
            "Neighbours": _listed(report.neighbours) or "none",
            "It last said" if chosen.silent else "It says": report.message,
        }
        for name, fact in facts.items():
            if fact:
                self._paragraph(f"{name}: {fact}", "chosen")
        self._paragraph("Click on this panel to clear.", "chosen", shapes.GREY)

    def _heading(self, words: str, layer: str = "legend") -> None:
        self._y -= 0.5 * LINE
        self._write(layer, words, 0, TEXT + 2, shapes.WHITE)

    def _row(self, words: str, symbol: Symbol, layer: str = "legend") -> None:
        if self._write(layer, words, INDENT, TEXT, shapes.LIGHT):
            self._shapes += symbol(layer, [complex(self._left + 13, self._y)], SYMBOL)

    def _paragraph(self, words: str, layer: str = "legend", colour: Colour = shapes.LIGHT) -> None:
        self._y -= 3
        lines = shapes.wrapped(words[:1000], TEXT, LEGEND_WIDTH - 2 * MARGIN)
        for line in lines if len(lines) <= 6 else [*lines[:5], "..."]:
            self._write(layer, line, 0, TEXT, colour, TEXT + 1)

    def _write(
        self, layer: str, words: str, indent: float, size: float, colour: Colour, step: int = LINE
    ) -> bool:
        self._y -= step
        fits = self._y > -LEGEND_TOP.imag + MARGIN
        if fits:
            left = complex(self._left + indent, self._y)
            self._shapes.append(shapes.text(layer, words, left, size, colour))
        return fits


def _listed(names: Sequence[str], most: int = 8) -> str:
    return ", ".join(map(short, names[:most])) + f" and {len(names) - most} more" * (
        len(names) > most
    )


def _line(colour: Colour, width: float) -> Symbol:
    def draw(layer: str, places: Sequence[complex], size: float) -> list[Shape]:
        ends = [places[0] - size, places[0] + size]
        return [Shape(layer, "lines", ends, width, colour, Level.ROBOT)]

    return draw


def _swatches(*colours: Colour) -> Symbol:
    def draw(layer: str, places: Sequence[complex], size: float) -> list[Shape]:
        corner, step = places[0] - size * (1 + 0.5j), 2 * size / len(colours)
        border = [corner - 1 - 1j, corner + size * (2 + 1j) + 1 + 1j]
        drawn = [shapes.boxes(layer, border, shapes.GREY, Level.OUTLINE)]
        for colour in colours:
            drawn.append(
                shapes.boxes(layer, [corner, corner + step + size * 1j], colour, Level.ROBOT)
            )
            corner += step
        return drawn

    return draw
