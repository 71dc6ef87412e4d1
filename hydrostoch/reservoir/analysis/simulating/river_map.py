"""The diagram of a river: its nodes, routes, demands and stages."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hydrostoch import plotting
from hydrostoch.errors import listing
from hydrostoch.reservoir.description.formulas.formula import Formula
from hydrostoch.reservoir.description.links import Link
from hydrostoch.reservoir.description.nodes import LinkNode
from hydrostoch.reservoir.description.stages import Staged, stages_in
from hydrostoch.reservoir.description.system import ALONE, Node, Scheme, nodes_of
from hydrostoch.reservoir.description.uses import Use, written_out
from hydrostoch.summary import counted, grouped, short
from hydrostoch.units import MW, to_si

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ROW = 0.42  # inches, for each node
LINE = 0.45  # of a row, for each line of text under a node's name
MOST_LISTED = 6  # demands at one node
Place = tuple[float, float]


def _rows(nodes: Sequence[Node]) -> list[tuple[Node, int]]:
    """Each node with its column. The longest river runs straight down; others join from the right."""

    def above(node: Node | None, column: int) -> list[tuple[Node, int]]:
        feeders = [n for n in nodes if n.flows_to == (node.name if node else None)]
        branches = sorted((above(n, 0) for n in feeders), key=len, reverse=True)
        rows = [
            (each, column + own + (place if len(branches) < 5 else place > 0))
            for place, branch in enumerate(branches)
            for each, own in branch
        ]
        return rows + ([(node, column)] if node else [])

    return above(None, 0)


def _heading(node: Node) -> str:
    reservoir, plant = node.reservoir, node.reservoir.plant
    live = reservoir.full - reservoir.dead
    parts = (
        [f"{grouped(live / reservoir.volume_size)} {reservoir.volume_unit} live"]
        if live > 0
        else []
    )
    if plant:
        parts.append(
            f"{short(to_si(plant.capacity, 'power') / MW, 4)} MW" if plant.capacity else "plant"
        )
    name = ALONE.capitalize() if node.name == ALONE else node.name
    return f"{name}: {', '.join(parts) or 'junction'}"


class _Look(NamedTuple):
    verb: str
    colour: str


def _look(use: Use) -> _Look:
    if not use.is_water:
        return _Look("generated", plotting.PURPLE)
    return _Look("kept", plotting.GREEN) if use.stays_in_river else _Look("taken", plotting.RED)


def _said(use: Use, nodes: Sequence[Node]) -> str:
    parts = [f"{use.name}: priority {use.rank}", _look(use).verb]
    if len(use.places) > 1:
        parts[-1] += " here or elsewhere" if use.is_water else " here and elsewhere"
    if isinstance(use.amount, Staged):
        parts.append(f"by {use.amount.by.name}")
    if isinstance(use.amount, Formula):
        parts.append("by a formula")
    if use.limit:
        parts.append("within a limit")
    if use.returns_to is not None:
        parts.append(f"{use.returned:.0%} returns at {nodes[use.returns_to].name}")
    return ", ".join(parts)


def _link_said(link: Link) -> str:
    kind = "link"
    if link.pump or link.plant:
        kind = "pump" if link.pump else "plant"
    parts = [f"{link.name}: {kind} to {link.flows_to}"]
    if isinstance(link.capacity, str):
        parts.append(link.capacity)
    if isinstance(link.capacity, Formula):
        parts.append("within a formula")
    if link.flow:
        parts.append(f"a duty of priority {link.priority}")
    return ", ".join(parts)


def _stage_notes(scheme: Scheme) -> list[str]:
    notes = []
    for stages in stages_in(scheme):
        pools = listing(stages.storage_of) if stages.storage_of else ALONE
        measure = f"the flow at {stages.flow_of}" if stages.flow_of else f"the storage of {pools}"
        lines = f"{counted(stages.count, 'line')} on {measure}"
        chosen_by = f"chosen by {counted(stages.count, 'formula')}" if stages.when else lines
        notes.append(f"Stages of {stages.name}: {chosen_by}")
    return [line for note in notes for line in textwrap.wrap(note, 90)]


def _arrow(ax: Axes, start: Place, end: Place, colour: str, bend: float, style: str) -> None:
    look = {"arrowstyle": "-|>", "color": colour, "linestyle": style, "shrinkA": 6, "shrinkB": 6}
    ax.annotate("", end, start, arrowprops=look | {"connectionstyle": f"arc3,rad={bend}"})


def is_worth_drawing(scheme: Scheme) -> bool:
    return len(nodes_of(scheme)) > 1 or bool(scheme.demands)


def network_diagram(scheme: Scheme, ax: Axes | None = None) -> Axes:
    """The river runs down the page. A reservoir's triangle grows with its live storage."""
    ax, nodes, uses = plotting.axes(ax), nodes_of(scheme), written_out(scheme)
    links = [node.link for node in nodes if isinstance(node, LinkNode)]
    rows = _rows([node for node in nodes if not isinstance(node, LinkNode)])
    at = {node.name: i for i, node in enumerate(nodes)}
    width = max(column for _, column in rows) + 1
    largest = max(node.reservoir.full - node.reservoir.dead for node in nodes)
    places, y, shown = dict[str, Place](), 0.0, dict[str, tuple[str, str, str]]()
    for node, column in rows:
        places[node.name] = column, y
        ax.text(width, y, _heading(node), va="center", parse_math=False)
        own = [use for use in uses if at[node.name] in use.places]
        lines = [(_said(use, nodes), _look(use).colour) for use in own[:MOST_LISTED]]
        if len(own) > MOST_LISTED:
            lines.append((f"and {len(own) - MOST_LISTED} more", plotting.GREY))
        lines += [(_link_said(k), plotting.PURPLE) for k in links if k.taken_from == node.name]
        for text, colour in lines:
            y -= LINE
            ax.text(width + 0.3, y, text, va="center", size=8, color=colour, parse_math=False)
        y -= 1
    for node, _ in rows:
        (x, top), live = places[node.name], node.reservoir.full - node.reservoir.dead
        to_x, to_y = places.get(node.flows_to or "", (x, top - 0.5))
        ax.plot([x, x, to_x], [top, to_y + 0.5, to_y], color=plotting.SKY, linewidth=2, zorder=1)
        if live > 0:
            size = 60 + 340 * np.sqrt(live / largest)
            ax.scatter(x, top, size, plotting.BLUE, marker="v", zorder=2)
            shown["Storage"] = plotting.BLUE, "v", ""
        else:
            ax.scatter(x, top, 45, plotting.ORANGE, zorder=2)
            shown["No live storage"] = plotting.ORANGE, "o", ""
        if node.spills_apart:
            end = places[str(node.spills_to)]
            _arrow(ax, (x, top), end, plotting.GREY, -0.5 if x > end[0] else 0.3, "--")
            shown["Spill"] = plotting.GREY, "", "--"
        if node.seeps_to:
            _arrow(ax, (x, top), places[node.seeps_to], plotting.GREY, 0.6, ":")
            shown["Seepage"] = plotting.GREY, "", ":"
    for link in links:
        _arrow(ax, places[link.taken_from], places[link.flows_to], plotting.PURPLE, 0.35, "-")
        shown["Link"] = plotting.PURPLE, "", "-"
    for use in uses:
        for i in [i for i in use.places if nodes[i].name in places]:
            x, top = places[nodes[i].name]
            if use.stays_in_river:
                ax.scatter(x, top - 0.42, 110, plotting.GREEN, marker="_", zorder=3)
                shown["Kept in the river"] = plotting.GREEN, "", "-"
            elif not use.is_water:
                ax.scatter(x - 0.45, top, 60, plotting.PURPLE, marker="*", zorder=3)
                shown["Power"] = plotting.PURPLE, "*", ""
            else:
                ax.scatter(x + 0.45, top, 30, plotting.RED, marker=">", zorder=3)
                shown["Taken"] = plotting.RED, ">", ""
            if use.returns_to is not None:
                _arrow(
                    ax, (x + 0.45, top), places[nodes[use.returns_to].name], plotting.RED, -0.2, ":"
                )
                shown["Returned"] = plotting.RED, "", ":"
    for note in _stage_notes(scheme):
        ax.text(-0.5, y, note, va="center", size=8, parse_math=False)
        y -= LINE
    for label, (colour, marker, style) in shown.items():
        ax.plot([], [], color=colour, marker=marker, linestyle=style, label=label)
    plotting.make_room(ax, max(1.6 - ROW * y, 2.6))
    room = 1 + 1.5 * bool(links or any(n.spills_apart or n.seeps_to for n in nodes))  # for arrows
    ax.set(xlim=(-room, width + max(8, 1.5 * width)), ylim=(y + 0.2, 0.7))
    ax.set_axis_off()
    return plotting.finish(ax, "The network, from upstream down", "", "", gap=0.5)
