"""Junctions and depth to splice graphs, which here still run from left to right."""

from typing import NamedTuple

import numpy as np

from flowbatch.kernels.arrays import HUGE
from flowbatch.kernels.jit import Floats, Ints, Mask
from flowbatch.kernels.reads.fragments import READS, running_area
from flowbatch.kernels.reads.layout import END, LEFT, RIGHT, START, UNIT
from flowbatch.kernels.reads.loci import group_nodes
from flowbatch.kernels.reads.parameters import LONG, SHORT, GraphParameters
from flowbatch.kernels.reads.segments import (
    GUIDED,
    Track,
    drop_noise,
    find_segments,
)
from flowbatch.kernels.reads.strands import share_depth
from flowbatch.reads.axis import index_in, sums
from flowbatch.reads.depth import LEAST_FLOW, Depth, mean_depth, with_positions
from flowbatch.reads.graphs.background import background_of, stands_out
from flowbatch.reads.graphs.ends import find_ends
from flowbatch.reads.graphs.guided import mark_guide, supported, with_unseen
from flowbatch.reads.graphs.junctions import Junctions
from flowbatch.reads.guide import Guide
from flowbatch.reads.library import Library

WINDOW = 25
"""The bases at each end of a node whose depth is noted."""


class Nodes(NamedTuple):
    """Segments, in the order of strand and start. Depths and flows are in reads."""

    strand: Ints
    start: Ints
    end: Ints
    gene: Ints
    """The first node of its gene."""
    depth: Floats
    left_depth: Floats
    right_depth: Floats
    antisense: Floats
    covered: Floats
    begins: Floats
    """The flow of the transcripts whose left end is here."""
    left_kind: Ints
    """What shows that end, as an index into `ends.KINDS`."""
    finishes: Floats
    right_kind: Ints

    def where(self, chosen: Mask | Ints) -> "Nodes":
        """Those that a mask or indexes choose."""
        return Nodes._make(column[chosen] for column in self)


class Edges(NamedTuple):
    """Edges in the order of their nodes."""

    left: Ints
    right: Ints
    flow: Floats
    junction: Ints
    """Its row among the junctions, or -1 between adjacent nodes."""

    def where(self, chosen: Mask | Ints) -> "Edges":
        """Those that a mask or indexes choose."""
        return Edges._make(column[chosen] for column in self)


class Graphs(NamedTuple):
    """The genes of a batch."""

    nodes: Nodes
    edges: Edges
    junctions: Junctions
    guide: Guide | None
    """The guide's transcripts that the reads support."""
    whole_guide: Guide | None = None
    """All of them in this stretch."""


def build_graphs(
    depth: Depth, junctions: Junctions, library: Library, guide: Guide | None
) -> Graphs:
    """The graphs of all strands."""
    tuned = (LONG if library.is_long else SHORT)._replace(read_length=library.read_length)
    wanted = [junctions.tallies[:, [START, END]].ravel(), np.array([-1, 1 << 57])]
    position, levels = with_positions(depth, wanted + ([guide.start, guide.end] if guide else []))
    total = levels.sum(axis=0)
    junctions = junctions.where(_is_strong(junctions, position, total, tuned))
    marks = np.zeros(levels.shape, np.int8)
    if whole_guide := guide:
        guide = supported(guide, junctions, position, levels, tuned)
        junctions = with_unseen(junctions, guide)
        mark_guide(guide, position, marks)
    arriving, leaving = np.zeros((2, *levels.shape), np.int64)
    for flows, side in ((leaving, START), (arriving, END)):
        run = np.searchsorted(position, junctions.tallies[:, side])
        np.add.at(
            flows,
            (junctions.strand, run),
            np.maximum(UNIT * junctions.tallies[:, READS], UNIT // 4),
        )
    share_depth(position, levels, arriving, leaving, marks, tuned)
    all_area = running_area(position, total, HUGE)
    background = background_of(position, total, all_area, tuned)
    parts, n_nodes = [], 0
    for strand in range(3):
        area = running_area(position, levels[strand], HUGE)
        track = Track(
            position, levels[strand], area, arriving[strand], leaving[strand], marks[strand], tuned
        )
        nodes, edges = _strand_graphs(track, all_area, background, strand, junctions)
        moved = edges._replace(left=edges.left + n_nodes, right=edges.right + n_nodes)
        parts.append((nodes._replace(gene=nodes.gene + n_nodes), moved))
        n_nodes += len(nodes.start)
    all_nodes, all_edges = (
        map(np.concatenate, zip(*part, strict=True)) for part in zip(*parts, strict=True)
    )
    return Graphs(Nodes(*all_nodes), Edges(*all_edges), junctions, guide, whole_guide)


def _is_strong(junctions: Junctions, position: Ints, total: Ints, tuned: GraphParameters) -> Ints:
    """Whether each junction has more reads than the aligner's mistakes at that depth would."""
    start, end, reads = (junctions.tallies[:, column] for column in (START, END, READS))
    before = total[np.searchsorted(position, start) - 1]
    after = total[np.searchsorted(position, end)]
    # One between two sites that stronger junctions use skips exons, and few mistakes do that.
    has_sites = np.ones(len(reads), bool)
    for side in (start, end):
        site = np.searchsorted(np.sort(side), side)
        has_sites &= sums(site, reads, len(reads))[site] > 2 * reads
    limit = tuned.junction_depth * np.where(has_sites, 4.0, 1.0) * reads * reads * UNIT
    return (np.maximum(before, after) <= limit) | junctions.in_guide


def _strand_graphs(
    track: Track, all_area: Ints, background: Floats, strand: int, junctions: Junctions
) -> tuple[Nodes, Edges]:
    first, last = find_segments(track)
    length = track.position[last] - track.position[first]
    depth = (track.area[last] - track.area[first]) / length / UNIT
    is_needed = track.arriving[first] + track.leaving[last] + (track.marks[first] & GUIDED) > 0
    kept = drop_noise(track, first, last) > 0
    kept &= is_needed | stands_out(depth, length, background[first], track.tuned)
    first, last, length, depth = first[kept], last[kept], length[kept], depth[kept]
    start, end = track.position[first], track.position[last]
    edges = _edges(track, first, last, strand, junctions)
    is_guided = track.marks[first] & GUIDED > 0
    trusted = np.append(junctions.in_guide, False)[edges.junction]
    trusted |= (edges.junction < 0) & is_guided[edges.left] & is_guided[edges.right]
    gene = _genes(depth, edges, np.where(trusted, np.inf, edges.flow), track.tuned.bridge_share)
    edges = edges.where(gene[edges.left] == gene[edges.right])
    antisense = (all_area[last] - all_area[first]) / length / UNIT - depth
    covered = running_area(track.position, track.depth, 1)
    inflow = np.bincount(edges.right, edges.flow, len(first)).astype(np.float64)
    outflow = np.bincount(edges.left, edges.flow, len(first)).astype(np.float64)
    window = np.minimum(length, WINDOW)
    nodes = Nodes(
        np.full(len(first), strand),
        start,
        end,
        gene,
        depth,
        mean_depth(track, start, start + window),
        mean_depth(track, end - window, end),
        antisense,
        (covered[last] - covered[first]) / length,
        *find_ends(track, first, last, inflow, outflow, LEFT, strand),
        *find_ends(track, first, last, outflow, inflow, RIGHT, strand),
    )
    return _without_faint_loci(nodes, edges, is_guided, track.tuned)


def _genes(depth: Floats, edges: Edges, flow: Floats, share: float) -> Ints:
    """Each node's gene. Edges that are too weak alone are tried again, summed between two genes."""
    gene, peak, size = np.arange(len(depth)), depth.copy(), len(depth)
    for _ in range(2):
        ends = np.sort([gene[edges.left], gene[edges.right]], axis=0)
        pairs, pair = np.unique(ends[0] * size + ends[1], return_inverse=True)
        strength = (np.bincount(pair, flow) + 0.5) / share
        order = np.argsort(-strength, kind="stable")
        gene = group_nodes(peak, pairs[order] // size, pairs[order] % size, strength[order])[gene]
        np.maximum.at(peak, gene, depth)
    return gene


def _edges(track: Track, first: Ints, last: Ints, strand: int, junctions: Junctions) -> Edges:
    start, end = track.position[first], track.position[last]
    rows = np.flatnonzero(junctions.strand == strand)
    left = index_in(end, junctions.tallies[rows, START])
    right = index_in(start, junctions.tallies[rows, END])
    placed = (left >= 0) & (right >= 0)
    rows, left, right = rows[placed], left[placed], right[placed]
    before = np.flatnonzero(last[:-1] == first[1:])
    run, at = last[before], end[before]
    leaving, arriving = track.leaving[run], track.arriving[run]
    flow = np.minimum(track.depth[run - 1] - leaving, track.depth[run] - arriving) / UNIT
    # A read that reaches only a few bases into an intron may as well be spliced.
    inside = np.minimum(at + track.tuned.overhang, end[before + 1] - 1)
    flow = np.where(leaving > 0, np.minimum(flow, mean_depth(track, inside, inside + 1)), flow)
    inside = np.maximum(at - track.tuned.overhang - 1, start[before])
    flow = np.where(arriving > 0, np.minimum(flow, mean_depth(track, inside, inside + 1)), flow)
    edges = Edges(
        np.append(before, left),
        np.append(before + 1, right),
        np.maximum(np.append(flow, junctions.tallies[rows, READS]), LEAST_FLOW),
        np.append(np.full(len(before), -1), rows),
    )
    return edges.where(np.lexsort((edges.right, edges.left)))


def _without_faint_loci(
    nodes: Nodes, edges: Edges, is_guided: Mask, tuned: GraphParameters
) -> tuple[Nodes, Edges]:
    """Leave out loci without junctions that are short, shallow or the other strand's shadow."""
    size, length = len(nodes.start), nodes.end - nodes.start
    n_bases, area, opposite, n_guided = (
        np.bincount(nodes.gene, weights, size)
        for weights in (length, nodes.depth * length, nodes.antisense * length, is_guided)
    )
    stays = (area >= tuned.lone_depth * n_bases) & (n_bases >= tuned.lone_length)
    stays = stays & (area >= tuned.antisense_share * opposite) | (n_guided > 0)
    stays[nodes.gene[edges.left[edges.junction >= 0]]] = True
    kept = stays[nodes.gene]
    number = np.cumsum(kept) - 1
    nodes, edges = nodes.where(kept), edges.where(kept[edges.left])
    edges = edges._replace(left=number[edges.left], right=number[edges.right])
    return nodes._replace(gene=number[nodes.gene]), edges
