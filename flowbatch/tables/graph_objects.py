"""networkx graphs as tables. They are known by what they can do, so networkx is never imported."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import polars as pl

from flowbatch.errors import InputError
from flowbatch.tables.batch import Tables
from flowbatch.tables.column_rules import match_columns

Row = dict[str, Any]

_OURS = {"sample", "gene", "src", "dst", "node"}
_NODE_COLUMNS = ("flow", "trust", "length", "chrom")
_LARGEST = 2**63


def named_graphs(source: object) -> dict[Hashable, Any] | None:
    """The graphs of a graph, a list of them or a mapping to them, by gene; None for all else."""
    if isinstance(source, Mapping):
        return dict(source) if source and all(map(_is_graph, source.values())) else None
    graphs: Sequence[Any] = source if isinstance(source, list | tuple) else [source]
    if not graphs or not all(map(_is_graph, graphs)):
        return None
    names = [
        graph.graph.get("id", graph.graph.get("name") or (index if len(graphs) > 1 else "graph"))
        for index, graph in enumerate(graphs)
    ]
    named = dict(zip(names, graphs, strict=True))
    if len(named) < len(graphs):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"two graphs are called {twice!r}. Give a mapping of genes to graphs.")
    return named


def graph_tables(graphs: Mapping[Hashable, Any], renamed: Mapping[str, str]) -> Tables:
    """The graphs as a dataset. Attributes become columns, which `renamed` may give other names."""
    edges: list[Row] = []
    nodes: list[Row] = []
    constraints: list[Row] = []
    keys, has_keys = _keys(list(graphs)), any(each.is_multigraph() for each in graphs.values())
    flows = _flow_names(list(graphs.values()), renamed)
    is_numbered = all(_is_whole(node) for graph in graphs.values() for node in graph)
    for key, graph in zip(keys, graphs.values(), strict=True):
        if not graph.is_directed():
            raise InputError(f"the graph {key['gene']!r} is undirected. Give a DiGraph.")
        ids = {node: int(node) if is_numbered else str(node) for node in graph}
        if len({*ids.values()}) < len(ids):
            raise InputError(f"two nodes of the graph {key['gene']!r} are the same as text.")
        edges += (row | key for row in _edge_rows(graph, ids, has_keys, flows))
        nodes += (
            _own(values) | key | {"node": ids[node]} for node, values in graph.nodes(data=True)
        )
        constraints += (row | key for row in _constraint_rows(graph, ids))
    kind = pl.Int64() if is_numbered else pl.String()
    tables = {"edges": _frame(edges, src=kind, dst=kind), "nodes": _frame(nodes, node=kind)}
    if not any(renamed.get(name, name) in tables["nodes"] for name in _NODE_COLUMNS):
        del tables["nodes"]
    if constraints:
        tables["constraints"] = _frame(constraints, nodes=pl.List(kind))
    return tables


def _is_graph(source: object) -> bool:
    return all(hasattr(source, name) for name in ("is_directed", "is_multigraph", "nodes", "graph"))


def _is_whole(value: object) -> bool:
    return isinstance(value, Integral) and -_LARGEST <= int(value) < _LARGEST


def _keys(names: list[Hashable]) -> list[Row]:
    """Each graph's gene, after its sample if all names are pairs."""
    if all(isinstance(name, tuple) and len(name) == 2 for name in names):
        columns = dict(zip(("sample", "gene"), zip(*names, strict=True), strict=True))  # type: ignore[call-overload]
    else:
        columns = {"gene": names}
    for name, ids in columns.items():
        columns[name] = list(map(int if all(map(_is_whole, ids)) else str, ids))
    keys = list(zip(*columns.values(), strict=True))
    if len({*keys}) < len(keys):
        raise InputError("the names of two graphs are the same as text. Rename one.")
    return [dict(zip(columns, key, strict=True)) for key in keys]


def _flow_names(graphs: list[Any], renamed: Mapping[str, str]) -> list[str]:
    """The attributes that hold flows: the edges', or where there is no edge at all, the nodes'."""
    places = [values for graph in graphs for *_, values in graph.edges(data=True)]
    places = places or [values for graph in graphs for _, values in graph.nodes(data=True)]
    names = [*dict.fromkeys(name for values in places for name in _own(values)), *_OURS - {"node"}]
    stored, _ = match_columns("edges", names, renamed)
    return [name for column, name in stored.items() if column.startswith("flow")]


def _own(attributes: Mapping[Any, Any]) -> Row:
    return {k: value for k, value in attributes.items() if isinstance(k, str) and k not in _OURS}


def _edge_rows(
    graph: Any, ids: Mapping[Any, Any], has_keys: bool, flows: Sequence[str]
) -> Iterator[Row]:
    """The edges, the starts and ends that the graph asks for, and a start at each lone node."""
    edges = graph.edges(keys=True, data=True) if graph.is_multigraph() else graph.edges(data=True)
    for src, dst, *key, values in edges:
        named = {"edge": key[0] if key else 0} if has_keys else {}
        yield _own(values) | named | {"src": ids[src], "dst": ids[dst]}
    lone = [node for node, degree in graph.degree() if not degree]
    for node in lone:
        yield {"src": None, "dst": ids[node]} | {
            name: graph.nodes[node].get(name, 0) for name in flows
        }
    for name, (end, other) in (
        ("additional_starts", ("dst", "src")),
        ("additional_ends", ("src", "dst")),
    ):
        for node in dict.fromkeys(graph.graph.get(name) or ()):
            if node not in lone:
                yield {end: _id_of(node, ids, name), other: None}
    if not ids:
        yield {"src": None, "dst": None}


def _constraint_rows(graph: Any, ids: Mapping[Any, Any]) -> Iterator[Row]:
    """`graph.graph["constraints"]`: each a list of nodes, or of edges, that lie on one path."""
    for number, parts in enumerate(graph.graph.get("constraints") or ()):
        if not isinstance(parts, Sequence) or isinstance(parts, str):
            raise InputError(
                f"a graph's constraint must be a list of nodes or edges, not {parts!r}."
            )
        for part in parts or [[]]:
            row = part if isinstance(part, list | tuple) and part not in graph else [part]
            yield {
                "constraint": number,
                "nodes": [_id_of(node, ids, "constraints") for node in row],
            }


def _id_of(node: Any, ids: Mapping[Any, Any], where: str) -> Any:
    if not isinstance(node, Hashable) or node not in ids:
        raise InputError(f"a graph's {where} name {node!r}, which is not one of its nodes.")
    return ids[node]


def _frame(rows: list[Row], **types: pl.DataType) -> pl.DataFrame:
    """A column for each attribute: of numbers if it holds only those, and else of text."""
    columns = []
    for name in dict.fromkeys(name for row in rows for name in row):
        values = [row.get(name) for row in rows]
        if name not in types:
            given = [value for value in values if value is not None]
            kind: type = float if all(isinstance(value, Real) for value in given) else str
            kind = int if all(map(_is_whole, given)) else kind
            values = [value if value is None else kind(value) for value in values]
        columns.append(pl.Series(name, values, types.get(name)))
    return pl.DataFrame(columns)
