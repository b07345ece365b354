"""Draws a network, with or without routes, into a PNG or SVG file."""

import math
from collections import Counter
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patheffects import withStroke

from flowloom._drawing.layout import Layout, extent, lay_out
from flowloom._drawing.strokes import Pen, Strokes, link_strokes, route_strokes
from flowloom._report.canvas import canvas, caption, render
from flowloom._report.files import write_whole
from flowloom._solution import Solution
from topologies.errors import InputError
from topologies.limits import require_within
from topologies.model import Network

_MAX_NODES = 5000
_MOST_NAMED = 80
_LANE = 0.014
_CLOSE = 0.06
_CURVE_STEPS = 12


def require_drawable(network: Network, file: Path) -> None:
    if file.suffix.casefold() not in (".png", ".svg"):
        raise InputError(f"{file}: a picture's name must end in .png or .svg")
    if not network.nodes:
        raise InputError(f"{network.name} has no nodes to draw")
    require_within(len(network.nodes), _MAX_NODES, "nodes in a picture")


def draw(network: Network, file: Path, solution: Solution | None = None) -> None:
    require_drawable(network, file)
    controllers = set(network.controllers)
    if solution is None:
        strokes, facts = link_strokes(network), f"{len(network.nodes)} nodes, {len(network.links)} links"
    else:
        strokes = route_strokes(network, solution.results)
        facts = f"{solution.accepted} of {len(solution.results)} requests placed by {solution.solver}"
        controllers |= {path.controller for result in solution.results for path in result.control_paths or ()}
    layout = lay_out(network)
    width, height = extent(layout)
    inches = min(14.0, 6.5 + math.sqrt(len(network.nodes)) / 2)
    with canvas(
        max(7.0, inches * width), 1.5 + max(1.0, inches * height), [network.name, *network.node]
    ) as figure:
        axes = figure.add_subplot()
        _draw_strokes(axes, layout, {pen: pairs for pen, pairs in strokes.items() if pairs})
        _draw_nodes(axes, layout, controllers)
        axes.set_aspect("equal", adjustable="datalim")
        axes.margins(0.07)
        axes.set_axis_off()
        figure.suptitle(caption(f"{network.name}: {facts}", 75), fontweight="bold")
        if handles := axes.get_legend_handles_labels()[0]:
            figure.legend(handles=handles, loc="outside lower center", ncols=3)
        write_whole(file, render(figure, file.suffix.casefold().removeprefix(".")))


def _draw_strokes(axes: Axes, layout: Layout, strokes: Strokes) -> None:
    """Strokes that join the same two nodes bend apart, each into a lane of its own."""
    lanes = Counter(frozenset(pair) for pairs in strokes.values() for pair in pairs)
    taken: Counter[frozenset[str]] = Counter()
    for pen, pairs in strokes.items():
        curves = []
        for source, target in pairs:
            ends = frozenset((source, target))
            bend = (taken[ends] - (lanes[ends] - 1) / 2) * _LANE * min(1, 6 / lanes[ends])
            taken[ends] += 1
            curves.append(_curve(layout[source], layout[target], bend if source < target else -bend))
        lines = [[(at.real, at.imag) for at in curve] for curve in curves]
        label = f" {caption(pen.label, 32, 1)}"  # A legend would skip a name that begins with an underscore.
        axes.add_collection(
            LineCollection(lines, colors=pen.colour, linewidths=pen.width, linestyles=pen.dashes, label=label)
        )
        if pen.arrows:
            _draw_arrowheads(axes, curves, pen)


def _curve(start: complex, end: complex, bend: float) -> list[complex]:
    sideways = 1j * (end - start) / (abs(end - start) or 1)
    shares = (step / _CURVE_STEPS for step in range(_CURVE_STEPS + 1))
    return [start + (end - start) * share + sideways * bend * 4 * share * (1 - share) for share in shares]


def _draw_arrowheads(axes: Axes, curves: list[list[complex]], pen: Pen) -> None:
    middle = _CURVE_STEPS // 2
    places = [curve[middle] for curve in curves]
    headings = [(curve[-1] - curve[0]) / (abs(curve[-1] - curve[0]) or 1) for curve in curves]
    axes.quiver(
        *_axes_of(places),
        *_axes_of(headings),
        color=pen.colour,
        pivot="middle",
        units="inches",
        scale=8,
        width=0.025,
        headwidth=4,
        zorder=2.5,
    )


def _draw_nodes(axes: Axes, layout: Layout, controllers: set[str]) -> None:
    named = len(layout) <= _MOST_NAMED
    switches = [at for node, at in layout.items() if node not in controllers]
    axes.scatter(*_axes_of(switches), s=45 if named else 8, c="white", edgecolors="black", zorder=3)
    if controllers:
        places = [layout[node] for node in sorted(controllers)]
        axes.scatter(*_axes_of(places), s=70, c="black", marker="s", zorder=3, label=" controller")
    for node, at in layout.items() if named else ():
        across, up = _free_side(at, layout)
        axes.annotate(
            caption(node, 18),
            (at.real, at.imag),
            (6 * across, 6 * up),
            textcoords="offset points",
            ha=("right", "center", "left")[across + 1],
            va=("top", "center", "bottom")[up + 1],
            fontsize=8,
            path_effects=[withStroke(linewidth=2.5, foreground="white")],
            zorder=4,
        )


def _free_side(at: complex, layout: Layout) -> tuple[int, int]:
    """A name goes above its node, or on the side away from another node that is close."""
    away = min((at - other for other in layout.values() if other != at), key=abs, default=1j)
    if abs(away) > _CLOSE:
        return 0, 1
    if abs(away.real) > abs(away.imag):
        return (1 if away.real > 0 else -1), 0
    return 0, (1 if away.imag > 0 else -1)


def _axes_of(points: list[complex]) -> tuple[list[float], list[float]]:
    return [at.real for at in points], [at.imag for at in points]
