"""The `#NODES` and `#EDGES` sections of a text graph with flows on its nodes, an `.ngraph` file."""

import numpy as np
import polars as pl

from flowbatch.formats.tokens import Ints, Mask, Tokens

NODES, EDGES = ord("N"), ord("E")
"""The tags of the lines that open the sections."""


def section_tags(tokens: Tokens, is_header: Mask) -> Ints:
    """Each line's tag, or 0. Without `#NODES` right below a count, such lines are mere titles."""
    tag, lines = np.zeros(len(is_header), np.int64), np.flatnonzero(is_header)
    if b"#NODES" not in tokens.block.data:
        return tag
    words = tokens.text(tokens.first[lines])
    nodes, edges = (lines[(words == name).to_numpy()] for name in ("#NODES", "#EDGES"))
    above = nodes[nodes > 0] - 1
    if (~is_header[above] & (tokens.width[above] == 1)).any():
        tag[nodes], tag[edges] = NODES, EDGES
    return tag


def node_lines(tokens: Tokens, record: Ints, tag: Ints, is_header: Mask) -> Ints:
    """The lines that list nodes. Each graph must have both sections, and as many as it counts."""
    nodes, edges = np.flatnonzero(tag == NODES), np.flatnonzero(tag == EDGES)
    graph = record - record[0]
    for markers, name in ((nodes, "#NODES"), (edges, "#EDGES")):
        wrong = np.flatnonzero(np.bincount(graph[markers], minlength=graph[-1] + 1) != 1)
        tokens.refuse(
            np.searchsorted(graph, wrong),
            f"the graph that starts with {{}} must have one {name} line. A `#` line among its "
            "rows starts a new graph: if there is such a comment, remove it.",
        )
    tokens.refuse(edges[edges < nodes], "{} must come after the #NODES section.")
    is_body = ~is_header & (np.arange(len(graph)) < nodes[graph])
    counts = np.bincount(graph[is_body], minlength=len(nodes))
    tokens.refuse(nodes[counts != 1], "expected just a node count above {}.")
    is_node = ~is_header & (np.arange(len(graph)) < edges[graph]) & ~is_body
    lines = np.flatnonzero(is_node)
    tokens.refuse(lines[tokens.width[lines] != 2], "expected `node flow`, not {}.")
    stated = tokens.line_text(np.flatnonzero(is_body)).cast(pl.Float64, strict=False).to_numpy()
    wrong = stated != np.bincount(graph[lines], minlength=len(nodes))
    tokens.refuse(np.flatnonzero(is_body)[wrong], "{} is not the number of nodes that follow.")
    return lines


def with_lone_starts(edges: pl.DataFrame, nodes: pl.DataFrame) -> pl.DataFrame:
    """The edges, and for a graph that has none, a start with its flow at each of its nodes."""
    lone = nodes.join(edges, "record", "anti", maintain_order="left")
    if lone.is_empty():
        return edges
    flows = dict.fromkeys([name for name in edges.columns if name.startswith("flow")], "flow")
    rows = pl.concat([edges, lone.select("record", dst="node", **flows)], how="diagonal_relaxed")
    return rows.sort("record", maintain_order=True)
