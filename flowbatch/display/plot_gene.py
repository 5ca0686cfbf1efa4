"""One gene: its splice graph, and under it a track for each path."""

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise

import polars as pl
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path

from flowbatch.api.gene_view import GeneView
from flowbatch.display.plot_layout import Layout, Node, in_order, levels, on_genome, safe_stretches
from flowbatch.display.plot_style import DARK, GREY, LIGHT, ORANGE, Picture, number
from flowbatch.display.printable import printable
from flowbatch.errors import UsageError

Label = tuple[float, float, float]
"""Its x, its y, and how far it reaches to each side."""

_TRACK_INCHES = 0.36
_LANES = 3
_CHARACTER_INCHES = 0.066
_MARGIN_INCHES = 1.3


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
    has_excess = view.paths["excess"].is_not_null().any()
    _draw_tracks(tracks, layout, shown, safe_stretches(view.paths) if has_excess else [])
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
    name = gene["gene"] if "sample" not in gene else f"{gene['gene']} in {gene['sample']}"
    facts = [f"{n_paths:,} path{'s' * (n_paths != 1)}", gene["status"]]
    if gene["status"] == "feasible" and gene["lower_bound"] is not None:
        facts.append(f"at least {gene['lower_bound']:,} needed")
    if n_shown < n_paths:
        facts.append(f"the first {n_shown} shown")
    lines = [f"{printable(name, 60)}: {', '.join(facts)}"]
    if gene["message"]:
        lines.append(printable(gene["message"], int(width * 11)))
    return "\n".join(lines)


def _draw_graph(axes: Axes, layout: Layout, edges: pl.DataFrame, width: float) -> None:
    """Nodes on a line. Edges to the next node hang under it, and edges that skip some arch over."""
    _boxes(axes, [layout.spans[node] for node in layout.spans], 0, 0.07, GREY)
    lefts = sorted(left for left, _ in layout.spans.values())
    inner = edges.drop_nulls(["src", "dst"]).sort("flow", descending=True, nulls_last=True)
    arcs = [(layout.link(src, dst), flow) for src, dst, flow in inner.rows()]
    arcs = [(span, flow) for span, flow in arcs if span[0] < span[1]]
    heaviest = max((flow for _, flow in arcs if flow and flow > 0), default=1)
    for side in (1, -1):
        own = [arc for arc in arcs if any(arc[0][0] <= x < arc[0][1] for x in lefts) == (side > 0)]
        heights = levels([span for span, _ in own])
        step = min(0.24, 0.85 / (max(heights, default=0) + 1))
        taken: list[Label] = []
        for ((left, right), flow), level in zip(own, heights, strict=True):
            base, top = 0.07 * side, 0.13 + step * (level + 1) if side > 0 else -0.19
            _arc(axes, left, right, base, top, 0.6 + 3.2 * math.sqrt(max(flow or 0, 0) / heaviest))
            if flow is not None:
                ys = [top] if side > 0 else [top - 0.055, top - 0.11]
                _label_arc(axes, (left + right) / 2, ys, number(flow), width, taken)
    _name_nodes(axes, layout, width)
    _mark_ends(axes, layout, edges)
    axes.update_datalim([(0, -0.31), (1, 0.45)])
    axes.margins(y=0.06)
    axes.autoscale_view()
    axes.set_axis_off()


def _arc(axes: Axes, left: float, right: float, base: float, top: float, thickness: float) -> None:
    control = base + (top - base) * 4 / 3
    corners = [(left, base), (left, control), (right, control), (right, base)]
    curve = Path(corners, [Path.MOVETO, *[Path.CURVE4] * 3])
    axes.add_patch(PathPatch(curve, fill=False, color=DARK, linewidth=thickness, alpha=0.55))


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


def _mark_ends(axes: Axes, layout: Layout, edges: pl.DataFrame) -> None:
    tails, heads = (set(edges.drop_nulls(["src", "dst"])[end]) for end in ("src", "dst"))
    starts = {*edges.filter(pl.col("src").is_null())["dst"], *(tails - heads)} - {None}
    ends = {*edges.filter(pl.col("dst").is_null())["src"], *(heads - tails)} - {None}
    for nodes, is_start in ((starts, True), (ends, False)):
        xs = sorted(layout.spans[node][is_start != layout.forward] for node in nodes)
        axes.plot(xs, [0] * len(xs), **_end_style(layout, is_start))


def _end_style(layout: Layout, is_start: bool) -> dict:
    marker = ("<", ">")[layout.forward] if is_start else "o"
    return {"marker": marker, "markersize": 6 if is_start else 4, "color": "black", "linestyle": ""}


def _draw_tracks(
    axes: Axes, layout: Layout, paths: pl.DataFrame, safe: Sequence[list[list[Node]]]
) -> None:
    for row, (nodes, excess) in enumerate(paths.select("nodes", "excess").rows()):
        colour = LIGHT if excess == 0 else DARK
        axes.plot(layout.cover(nodes), [row, row], color=colour, linewidth=0.8, zorder=1)
        _boxes(axes, [layout.spans[node] for node in nodes], row, 0.2, colour)
        _draw_chevrons(axes, layout, nodes, row, colour)
        if safe:
            _underline(axes, layout, safe[row], row)
    weights = paths["weight"]
    names = [f"path {path}" for path in paths["path"]]
    axes.set_yticks(range(paths.height), names, fontsize=8.5)
    axes.set_ylim(max(paths.height, 1) - 0.35, -0.45)
    if weights.is_not_null().any():
        beside = axes.secondary_yaxis("right")
        beside.set_yticks(range(paths.height), [number(weight) for weight in weights], fontsize=9)
        beside.tick_params(length=0)
        beside.spines[:].set_visible(False)
        axes.annotate("weight", (1, 1), (3, 2), "axes fraction", "offset points", fontsize=8.5)


def _draw_chevrons(axes: Axes, layout: Layout, nodes: list[Node], row: int, colour: str) -> None:
    gaps = [layout.link(*step) for step in pairwise(nodes)]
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
        Line2D([], [], color=DARK, alpha=0.55, linewidth=2, label=view.arcs_show),
    ]
    if has_excess:
        entries += [
            Patch(color=DARK, label="path of every decomposition"),
            Patch(color=LIGHT, label="other path"),
            Line2D([], [], color=ORANGE, label="flow-safe stretch"),
        ]
    figure.legend(handles=entries, loc="outside lower center", ncols=6, frameon=False, fontsize=8.5)
