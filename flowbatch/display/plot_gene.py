"""One gene: its splice graph, and under it a track for each path."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any

import polars as pl
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path

from flowbatch.api.gene_view import GeneView
from flowbatch.display.plot_layout import (
    Layout,
    Node,
    Span,
    in_order,
    levels,
    on_genome,
    safe_stretches,
)
from flowbatch.display.plot_style import (
    DARK,
    GREY,
    LIGHT,
    ORANGE,
    RED,
    SLATE,
    Picture,
    change,
    number,
)
from flowbatch.display.printable import printable
from flowbatch.errors import UsageError

Label = tuple[float, float, float]
"""Its x, its y, and how far it reaches to each side."""

_TRACK_INCHES = 0.36
_LANES = 3
_CHARACTER_INCHES = 0.066
_MARGIN_INCHES = 1.3

_GIVEN: dict[str, Any] = {"color": DARK, "alpha": 0.55}
_FITTED: dict[str, Any] = {"color": RED, "linestyle": (0, (1.5, 2))}

_CERTAIN = (DARK, "path of every decomposition")
_UNCERTAIN = (LIGHT, "other path")
_UNKNOWN = (SLATE, "path, certainty unknown")
_OF_TASK = {
    "safe": (DARK, "safe path"),
    "expand": (DARK, "safe path"),
    "unitigs": (DARK, "unitig"),
    "cover": (SLATE, "path of one cover"),
}


def draw_gene(view: GeneView, max_paths: int) -> Figure:
    """The picture, with tracks for the first `max_paths` paths."""
    layout = _layout(view)
    shown = view.paths.head(max_paths)
    width = min(max(10.0, 0.28 * len(layout.spans)), 24.0)
    graph_height = min(1.5 + 0.025 * view.edges.height, 5.5)
    tracks_height = _TRACK_INCHES * max(shown.height, 1) + 0.1
    figure = Picture((width, graph_height + tracks_height + 1.3), layout="constrained")
    graph, tracks = figure.subplots(2, sharex=True, height_ratios=[graph_height, tracks_height])
    graph.set_title(_title(view, shown.height, width), loc="left", fontsize=11)
    _draw_graph(graph, layout, view.edges, width)
    _mark_ends(graph, layout, view)
    has_excess = bool(view.paths.height) and not view.paths["excess"].has_nulls()
    _draw_tracks(tracks, layout, view.task, shown, safe_stretches(view.paths) if has_excess else [])
    _draw_axis(tracks, layout, width)
    _draw_legend(figure, view, layout, has_excess)
    return figure


def _layout(view: GeneView) -> Layout:
    used = {*view.edges["src"], *view.edges["dst"], *view.paths["nodes"].explode()} - {None}
    if not used:
        raise UsageError(f"{view.gene['gene']} has no nodes to draw.")
    if view.nodes is not None:
        placed = view.nodes.drop_nulls(["start", "end"]).filter(pl.col("node").is_in(list(used)))
        if set(placed["node"]) == used and placed["chrom"].n_unique() == 1:
            return on_genome(placed)
    return in_order(used, view.edges.select("src", "dst").drop_nulls().rows())


def _title(view: GeneView, n_shown: int, width: float) -> str:
    gene, n_paths = view.gene, view.paths.height
    name = printable(gene["gene"], 60)
    if view.gene_names and view.gene_names != [gene["gene"]]:
        name = f"{printable(', '.join(view.gene_names), 30)} ({printable(gene['gene'], 40)})"
    if "sample" in gene:
        name += f" in {printable(gene['sample'], 30)}"
    facts = [f"{n_paths:,} path{'s' * (n_paths != 1)}"] * (view.task != "correct")
    facts.append(gene["status"])
    if gene["status"] == "feasible" and gene["lower_bound"] is not None:
        facts.append(f"at least {gene['lower_bound']:,} needed")
    if gene["error"] is not None and (view.noise or view.task == "correct"):
        model = f" under --noise {view.noise}" if view.noise else ""
        facts.append(f"error {number(gene['error'])}{model}")
    if n_shown < n_paths:
        facts.append(f"the first {n_shown} shown")
    lines = [f"{name}: {', '.join(facts)}"]
    if gene["message"]:
        lines.append(printable(gene["message"], int(width * 11)))
    return "\n".join(lines)


def _draw_graph(axes: Axes, layout: Layout, edges: pl.DataFrame, width: float) -> None:
    """Nodes on a line. Edges to the next node hang under it, and edges that skip some arch over."""
    _boxes(axes, [layout.spans[node] for node in layout.spans], 0, 0.07, GREY)
    lefts = sorted(left for left, _ in layout.spans.values())
    inner = edges.drop_nulls(["src", "dst"]).sort("flow", descending=True, nulls_last=True)
    arcs = [_arc_of(layout, edge) for edge in inner.to_dicts()]
    arcs = [(span, edge) for span, edge in arcs if span[0] < span[1]]
    flows = (edge.get(column) for _, edge in arcs for column in ("flow", "fitted"))
    heaviest = max((flow for flow in flows if flow and flow > 0), default=1)
    for side in (1, -1):
        own = [arc for arc in arcs if any(arc[0][0] <= x < arc[0][1] for x in lefts) == (side > 0)]
        heights = levels([span for span, _ in own])
        step = min(0.24, 0.85 / (max(heights, default=0) + 1))
        taken: list[Label] = []
        for ((left, right), edge), level in zip(own, heights, strict=True):
            base, top = 0.07 * side, 0.13 + step * (level + 1) if side > 0 else -0.19
            _arc(axes, (left, right), base, top, edge, heaviest)
            if text := _flow_text(edge):
                ys = [top] if side > 0 else [top - 0.055, top - 0.11]
                _label_arc(axes, (left + right) / 2, ys, text, width, taken)
    _name_nodes(axes, layout, width)
    axes.update_datalim([(0, -0.31), (1, 0.45)])
    axes.margins(y=0.06)
    axes.autoscale_view()
    axes.set_axis_off()


def _arc_of(layout: Layout, edge: dict[str, Any]) -> tuple[Span, dict[str, Any]]:
    """An edge that leads back arches over both its nodes, and has an arrow."""
    ends = edge["src"], edge["dst"]
    if not layout.leads_back(*ends):
        return layout.link(*ends), edge
    return layout.cover(ends), edge | {"arrow": layout.cover(ends)[not layout.forward]}


def _flow_text(edge: dict[str, Any]) -> str:
    """What was given, and after an arrow what the answer has, if that is something else."""
    flow, fitted = edge["flow"], edge.get("fitted")
    if "flow_min" in edge:
        limits = f"[{number(edge['flow_min'])}, {number(edge['flow_max']) or '∞'}]"
        return limits if fitted is None else f"{limits}→{number(fitted)}"
    return number(flow) if flow is None or fitted is None else change(flow, fitted)


def _arc(
    axes: Axes, span: Span, base: float, top: float, edge: dict[str, Any], heaviest: float
) -> None:
    """The given flow, with the fitted flow as dashes over it."""
    (left, right), control = span, base + (top - base) * 4 / 3
    corners = [(left, base), (left, control), (right, control), (right, base)]
    curve = Path(corners, [Path.MOVETO, *[Path.CURVE4] * 3])
    strokes = [(edge["flow"], _GIVEN)] + [(edge.get("fitted"), _FITTED)] * bool(edge.get("fitted"))
    for flow, style in strokes:
        thickness = 0.6 + 3.2 * math.sqrt(max(flow or 0, 0) / heaviest)
        axes.add_patch(PathPatch(curve, fill=False, linewidth=thickness, **style))
    if "arrow" in edge:
        axes.plot([edge["arrow"]], [base + 0.03], "v", color=DARK, markersize=6)


def _label_arc(
    axes: Axes, x: float, ys: Sequence[float], text: str, width: float, taken: list[Label]
) -> None:
    """Write a flow at the first height where no heavier one's is in the way, if there is one."""
    reach = _room(len(text) + 1.2, width) / 2
    for y in ys:
        if all(abs(x - at) > reach + other or abs(y - up) > 0.045 for at, up, other in taken):
            taken.append((x, y, reach))
            box = {"facecolor": "white", "edgecolor": "none", "pad": 0.8}
            axes.text(x, y, text, ha="center", va="center", fontsize=7.5, bbox=box)
            return


def _name_nodes(axes: Axes, layout: Layout, width: float) -> None:
    """Each id in its box, where it fits."""
    for node, (left, right) in layout.spans.items():
        name = printable(node, 20)
        if _room(len(name) + 0.5, width) <= right - left:
            axes.text((left + right) / 2, 0, name, ha="center", va="center", fontsize=7.5)


def _room(characters: float, width: float) -> float:
    """The share of the x axis that small text takes."""
    return characters * _CHARACTER_INCHES / (width - _MARGIN_INCHES)


def _mark_ends(axes: Axes, layout: Layout, view: GeneView) -> None:
    """A row with a flow of 0 counts as absent, so its nodes may be starts and ends."""
    edges = view.edges
    if "flow_min" not in edges and view.task in ("decompose", "correct"):
        edges = edges.filter(pl.col("flow").ne_missing(0))
    tails, heads = (set(edges.drop_nulls(["src", "dst"])[end]) for end in ("src", "dst"))
    starts = {*edges.filter(pl.col("src").is_null())["dst"], *(tails - heads)} - {None}
    ends = {*edges.filter(pl.col("dst").is_null())["src"], *(heads - tails)} - {None}
    for nodes, is_start in ((starts, True), (ends, False)):
        xs = sorted(layout.spans[node][is_start != layout.forward] for node in nodes)
        axes.plot(xs, [0] * len(xs), **_end_style(layout, is_start))


def _end_style(layout: Layout, is_start: bool) -> dict:
    marker = ("<", ">")[layout.forward] if is_start else "o"
    return {"marker": marker, "markersize": 6 if is_start else 4, "color": "black", "linestyle": ""}


def _kind(task: str, excess: float | None) -> tuple[str, str]:
    """A track's colour, and what that stands for."""
    if excess is None:
        return _OF_TASK.get(task, _UNKNOWN)
    return _CERTAIN if excess > 0 else _UNCERTAIN


def _draw_tracks(
    axes: Axes, layout: Layout, task: str, paths: pl.DataFrame, safe: Sequence[list[list[Node]]]
) -> None:
    for row, (nodes, excess) in enumerate(paths.select("nodes", "excess").rows()):
        colour, _ = _kind(task, excess)
        axes.plot(layout.cover(nodes), [row, row], color=colour, linewidth=0.8, zorder=1)
        _boxes(axes, [layout.spans[node] for node in dict.fromkeys(nodes)], row, 0.2, colour)
        _draw_chevrons(axes, layout, nodes, row, colour)
        _count_visits(axes, layout, nodes, row)
        if safe:
            _underline(axes, layout, safe[row], row)
    weights = paths["weight"]
    names = [f"path {path}" for path in paths["path"]]
    for row, equals in enumerate(
        paths["reference_id"].to_list() if "reference_id" in paths else ()
    ):
        names[row] += f"\n= {printable(equals[0], 22)}" if equals else ""
    axes.set_yticks(range(paths.height), names, fontsize=8)
    axes.set_ylim(max(paths.height, 1) - 0.35, -0.45)
    if weights.is_not_null().any():
        beside = axes.secondary_yaxis("right")
        beside.set_yticks(range(paths.height), [number(weight) for weight in weights], fontsize=9)
        beside.tick_params(length=0)
        beside.spines[:].set_visible(False)
        heading = "excess" if task in ("safe", "expand") else "weight"
        axes.annotate(heading, (1, 1), (3, 2), "axes fraction", "offset points", fontsize=8.5)


def _count_visits(axes: Axes, layout: Layout, nodes: list[Node], row: int) -> None:
    """Under each node that a walk passes more than once, how often."""
    for node, count in Counter(nodes).items():
        if count > 1:
            x, text = sum(layout.spans[node]) / 2, f"\N{MULTIPLICATION SIGN}{count:,}"
            axes.text(x, row + 0.24, text, ha="center", va="top", fontsize=7)


def _draw_chevrons(axes: Axes, layout: Layout, nodes: list[Node], row: int, colour: str) -> None:
    gaps = [
        layout.link(*step)
        for step in dict.fromkeys(pairwise(nodes))
        if not layout.leads_back(*step)
    ]
    xs = [(left + right) / 2 for left, right in gaps if right - left > 0.015]
    axes.plot(xs, [row] * len(xs), "4" if layout.forward else "3", color=colour, markersize=6)


def _underline(axes: Axes, layout: Layout, stretches: list[list[Node]], row: int) -> None:
    """The stretches in a few lanes, longest first, but for those that mark no further edge."""
    lanes: list[list[tuple[float, float]]] = [[] for _ in range(_LANES)]
    marked: set[Node] = set()
    for stretch in sorted(stretches, key=len, reverse=True):
        if marked.issuperset(stretch[1:]):
            continue
        marked.update(stretch[1:])
        left, right = layout.cover(stretch)
        for lane, taken in enumerate(lanes):
            if all(right < first or last < left for first, last in taken):
                taken.append((left, right))
                axes.hlines(row + 0.31 + 0.11 * lane, left, right, color=ORANGE, linewidth=1.5)
                break


def _boxes(
    axes: Axes, spans: Iterable[tuple[float, float]], y: float, half: float, colour: str
) -> None:
    corners = [[(a, y - half), (b, y - half), (b, y + half), (a, y + half)] for a, b in spans]
    axes.add_collection(PolyCollection(corners, facecolor=colour, edgecolor="white", linewidth=0.4))


def _draw_axis(axes: Axes, layout: Layout, width: float) -> None:
    ticks = [(x, printable(text, 14)) for x, text in layout.ticks]
    room = _room(max(len(text) for _, text in ticks) + 2, width)
    kept = ticks[:1]
    for tick in ticks[1:]:
        if tick[0] - kept[-1][0] >= room:
            kept.append(tick)
    axes.set_xticks([x for x, _ in kept], [text for _, text in kept], fontsize=7.5)
    axes.set_xlim(-0.012, 1.012)
    axes.set_xlabel(printable(layout.caption, 100), fontsize=9)
    axes.tick_params(axis="y", length=0)
    axes.spines[["left", "right", "top"]].set_visible(False)


def _draw_legend(figure: Figure, view: GeneView, layout: Layout, has_excess: bool) -> None:
    entries: list = [
        Line2D([], [], label="start", **_end_style(layout, True)),
        Line2D([], [], label="end", **_end_style(layout, False)),
        Line2D([], [], linewidth=2, label=view.arcs_show, **_GIVEN),
    ]
    if "fitted" in view.edges:
        entries.append(Line2D([], [], linewidth=2, label="→ fitted flow", **_FITTED))
    kinds = [_CERTAIN, _UNCERTAIN] * has_excess
    kinds += [_kind(view.task, excess) for excess in view.paths["excess"]]
    entries += [Patch(color=colour, label=label) for colour, label in dict.fromkeys(kinds)]
    if has_excess:
        entries.append(Line2D([], [], color=ORANGE, label="flow-safe stretch"))
    figure.legend(handles=entries, loc="outside lower center", ncols=6, frameon=False, fontsize=8.5)
