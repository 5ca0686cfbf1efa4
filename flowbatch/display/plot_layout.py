"""Where a gene's nodes lie along the x axis, and which stretches of its paths are safe."""

import heapq
import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import polars as pl

Node = Hashable
Span = tuple[float, float]

_INTRON_SHARE = 0.45
_NARROWEST = 0.004


@dataclass(frozen=True)
class Layout:
    """The x axis runs from 0 to 1."""

    spans: Mapping[Node, Span]
    ticks: Sequence[tuple[float, str]]
    caption: str
    forward: bool = True
    """Whether paths run from left to right."""

    def link(self, src: Node, dst: Node) -> Span:
        """The gap between two nodes, from left to right; empty where they touch."""
        left, right = sorted([self.spans[src], self.spans[dst]])
        return min(left[1], right[0]), right[0]

    def leads_back(self, src: Node, dst: Node) -> bool:
        """Whether an edge is a self-loop, or runs against the direction of the paths."""
        return src == dst or (self.spans[dst] < self.spans[src]) == self.forward

    def cover(self, nodes: Iterable[Node]) -> Span:
        """From the left end of these nodes to their right end."""
        ends = [end for node in nodes for end in self.spans[node]]
        return min(ends), max(ends)


def on_genome(nodes: pl.DataFrame) -> Layout:
    """Exons to scale, though none too narrow to see, and introns by the log of their length."""
    depth = Counter(nodes["start"])
    depth.subtract(nodes["end"])
    pieces, open_nodes = [], 0
    for start, end in pairwise(sorted(depth)):
        open_nodes += depth[start]
        pieces.append(
            (end, open_nodes > 0, end - start if open_nodes else math.log(end - start + 1))
        )
    totals = {kind: sum(size for _, exonic, size in pieces if exonic == kind) for kind in (0, 1)}
    places, x = {min(depth): 0.0}, 0.0
    for end, exonic, size in pieces:
        x += max(
            (1 - _INTRON_SHARE if exonic else _INTRON_SHARE) * size / totals[exonic], _NARROWEST
        )
        places[end] = x
    places = {position: place / (x or 1) for position, place in places.items()}
    chrom, strand = nodes.select("chrom", "strand").row(0)
    direction = {"+": "forward strand →", "-": "← reverse strand"}.get(strand, "no strand")
    return Layout(
        {n: (places[a], places[b]) for n, a, b in nodes.select("node", "start", "end").rows()},
        [(place, f"{position:,}") for position, place in places.items()],
        f"{chrom}, {direction}; introns shortened",
        forward=strand != "-",
    )


def in_order(nodes: Iterable[Node], edges: Iterable[tuple[Node, Node]]) -> Layout:
    """Equal boxes in topological order. A cycle is cut open where it is first entered."""
    rank = {node: index for index, node in enumerate(sorted(nodes))}  # type: ignore[type-var]
    waiting, after = Counter[Node](), defaultdict(list)
    for src, dst in edges:
        waiting[dst] += 1
        after[src].append(dst)
    order: list[Node] = []
    ready = [(0, rank[node], node) for node in rank if not waiting[node]]
    caption = "nodes in topological order →"
    while len(order) < len(rank):
        if not ready:
            caption = "nodes in order →; an edge with an arrow leads back"
            entry = _entry_to_cycle([node for node in rank if waiting[node] > 0], order, after)
            ready, waiting[entry] = [(0, 0, entry)], 0
        order.append(heapq.heappop(ready)[2])
        for node in after[order[-1]]:
            waiting[node] -= 1
            if not waiting[node]:  # The latest first, which keeps a chain together.
                heapq.heappush(ready, (-len(order), rank[node], node))
    width = 1 / (2 * len(order) - 1)
    spans = {node: (2 * index * width, (2 * index + 1) * width) for index, node in enumerate(order)}
    ticks = [(left + width / 2, str(node)) for node, (left, _) in spans.items()]
    return Layout(spans, ticks, caption)


def _entry_to_cycle(left: list[Node], placed: list[Node], after: Mapping[Node, list[Node]]) -> Node:
    """A node that is left, on a cycle that no other leads to, and if possible after a placed one.

    The last of some searches to start, each from a node that none has seen, starts at such a node.
    """
    unseen, entered = set(left), {head for node in placed for head in after[node]}
    for node in sorted(left, key=lambda node: node not in entered):
        if node in unseen:
            entry, stack = node, [node]
            while stack:
                unseen.discard(tail := stack.pop())
                stack += [head for head in after[tail] if head in unseen]
    return entry


def levels(spans: Sequence[Span]) -> list[int]:
    """A level from 0 for each span, above that of every shorter span which it overlaps."""
    level: dict[int, int] = {}
    for index in sorted(range(len(spans)), key=lambda i: spans[i][1] - spans[i][0]):
        left, right = spans[index]
        under = (level[i] for i in level if spans[i][0] < right and left < spans[i][1])
        level[index] = max(under, default=-1) + 1
    return [level[index] for index in range(len(spans))]


def safe_stretches(paths: pl.DataFrame) -> list[list[list[Node]]]:
    """For each path of a decomposition, its maximal runs of 3 nodes or more with excess flow."""
    flow, outflow = Counter[Hashable](), Counter[Hashable]()
    walks = []
    for path in paths.iter_rows(named=True):
        nodes = path["nodes"]
        walks.append(list(zip(nodes, nodes[1:], path.get("edges") or nodes, strict=False)))
        flow.update(dict.fromkeys(walks[-1], path["weight"]))
        outflow.update(dict.fromkeys(nodes, path["weight"]))
    noise = 1e-12 * max(outflow.values(), default=0)
    found = []
    for walk in walks:
        stretches, reached = [], 0
        for first in range(len(walk)):
            excess, end = flow[walk[first]], first + 1
            while end < len(walk) and excess - outflow[walk[end][0]] + flow[walk[end]] > noise:
                excess, end = excess - outflow[walk[end][0]] + flow[walk[end]], end + 1
            if end > max(reached, first + 1):
                stretches.append([walk[first][0], *(step[1] for step in walk[first:end])])
            reached = max(reached, end)
        found.append(stretches)
    return found
