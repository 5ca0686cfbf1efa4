"""The `constraints` table of a batch as the kernels' arrays."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl
from numpy.typing import NDArray

from flowbatch.kernels import build
from flowbatch.kernels.arrays import HUGE
from flowbatch.kernels.constraints.stops import Constraints, held_weights, inside_edges
from flowbatch.kernels.jit import Floats, Ints
from flowbatch.kernels.paths import Paths
from flowbatch.kernels.units import MAX_FLOW
from flowbatch.tables.batch import GENE_INDEX
from flowbatch.tables.columns import as_ints
from flowbatch.tasks.faults import number_text
from flowbatch.tasks.genes import Genes, as_floats

BAD_CONSTRAINT = 100
"""The fault of a gene with a constraint that cannot be read."""

_MAX_NAMES = 10
_FINEST_FLOW = 1e11
_FLOAT_NOISE = 1e-14
_GENE, _NAME = pl.col(GENE_INDEX), pl.col("constraint")
_NO_ROWS = pl.DataFrame(schema={GENE_INDEX: pl.Int64, "message": pl.String})


@dataclass(frozen=True)
class Constrained:
    """Genes with their constraints. Invalid and impossible genes have none."""

    genes: Genes
    """As read, but invalid where a constraint is, and in finer units where a demand needs them."""
    constraints: Constraints
    names: pl.Series
    """Each constraint's id, as text."""
    impossible: dict[int, str]
    """Why no path at all can hold one of a valid gene's constraints."""

    @cached_property
    def counts(self) -> Ints:
        """The number of constraints of each gene."""
        return np.diff(self.constraints.start)

    @cached_property
    def owner(self) -> Ints:
        """Each constraint's gene."""
        return np.repeat(np.arange(len(self.genes)), self.counts)

    def of_gene(self, gene: int) -> tuple[NDArray[np.bool_], Ints]:
        """One gene's constraints as masks over its edges, and their demands."""
        graph, indexes = self.genes.graph(gene), range(*self.constraints.start[gene : gene + 2])
        inside = np.zeros((len(indexes), len(graph.src)), bool)
        for row, index in enumerate(indexes):
            inside[row] = inside_edges(graph, self.constraints, index)
        return inside, self.constraints.demand[indexes]

    def missed_by(self, paths: Paths, divisor: Ints | int = 1) -> NDArray[np.bool_]:
        """Whether the paths fail each constraint. `divisor` may be one for each gene."""
        held = held_weights(self.genes.graphs, self.constraints, paths)
        units = held // np.broadcast_to(divisor, len(self.genes))[self.owner]
        return (held == 0) | (units < self.constraints.demand)

    def met_by(self, paths: Paths, divisor: Ints | int = 1) -> NDArray[np.bool_]:
        """Whether each gene's paths meet all its constraints."""
        missing = self.owner[self.missed_by(paths, divisor)]
        return np.bincount(missing, minlength=len(self.genes)) == 0

    def naming(self, indexes: Ints) -> str:
        """How a message names these constraints."""
        names = ", ".join(self.names[index] for index in indexes[:_MAX_NAMES].tolist())
        more = f" and {len(indexes) - _MAX_NAMES:,} more" if len(indexes) > _MAX_NAMES else ""
        return f"constraint{'s' * (len(indexes) > 1)} {names}{more}"


def read_constraints(genes: Genes, whole: NDArray[np.bool_]) -> Constrained:
    """Read the batch's constraints, if it has any. `whole` marks the genes with integer weights."""
    if not len(genes.batch.side.get("constraints", ())):
        none, start = np.zeros(0, np.int64), np.zeros(len(genes) + 1, np.int64)
        constraints = Constraints(start, start[:1], none, none, none)
        return Constrained(genes, constraints, pl.Series(dtype=pl.String), {})
    rows = _rows(genes)
    stops = _stops(genes, rows)
    faults = _first_of_gene([_row_faults(rows), _missing(genes, stops)])
    stops = stops.filter(~_GENE.is_in(faults[GENE_INDEX].implode()))
    merged = _merge_rows(stops)
    impossible = _first_of_gene([_without_flow(stops), _contradictions(merged)])
    merged = _distinct(merged.filter(~_GENE.is_in(impossible[GENE_INDEX].implode())))
    heads = merged.with_row_index("first").filter("opens")
    gene = as_ints(heads[GENE_INDEX])
    demand = as_floats(heads["demand"])
    genes = _refined(_with_faults(genes, faults), gene[~whole[gene]], demand[~whole[gene]])
    units = np.minimum(demand * genes.scale[gene], HUGE)
    units = np.where(_is_whole(units), np.rint(units), np.ceil(units))
    units = np.maximum(units - genes.tolerance[gene], 0)
    constraints = Constraints(
        start=np.searchsorted(gene, np.arange(len(genes) + 1)),
        first=np.append(as_ints(heads["first"]), merged.height),
        node=as_ints(merged["node"]),
        tied=as_ints(merged["last_next"].is_not_null()),
        demand=units.astype(np.int64),
    )
    names = heads["constraint"].cast(pl.String)
    return Constrained(genes, constraints, names, dict(impossible.iter_rows()))


def _rows(genes: Genes) -> pl.DataFrame:
    """The rows of the valid genes, with a demand each."""
    rows, demand = genes.batch.side["constraints"], pl.lit(0.0)
    if "demand" in rows:
        demand = pl.lit(pl.Series(as_floats(rows["demand"].fill_null(0))))
    rows = rows.with_columns(_GENE.cast(pl.Int64), demand=demand)
    return rows.filter(genes.origins.fault[as_ints(rows[GENE_INDEX])] == build.SOUND)


def _comparable(ids: pl.Expr, genes: Genes) -> pl.Expr:
    """Ids in the type of the edge table's; null where they cannot be one of those."""
    return ids.cast(genes.ids.dtype, strict=False)


def _stops(genes: Genes, rows: pl.DataFrame) -> pl.DataFrame:
    """One row for each node of each row, with its number and the next, and whether both link up.

    A node without flow has no number.
    """
    graphs, slot = genes.graphs, genes.origins.slot
    index = np.arange(len(genes))
    node_gene = np.repeat(index, np.diff(graphs.node_start))
    real = np.flatnonzero(slot >= 0)
    number = real - graphs.node_start[node_gene[real]]
    nodes = pl.DataFrame(
        {GENE_INDEX: node_gene[real], "id": genes.ids.gather(slot[real]), "node": number}
    )
    edge_gene = np.repeat(index, np.diff(graphs.edge_start))
    edges = pl.DataFrame({GENE_INDEX: edge_gene, "node": graphs.src, "next": graphs.dst})
    goes_on = pl.col("row") == pl.col("row").shift(-1)
    return (
        rows.with_row_index("row")
        .filter(pl.col("nodes").list.len() > 0)
        .explode("nodes")
        .with_columns(id=_comparable(pl.col("nodes"), genes))
        .join(nodes, on=[GENE_INDEX, "id"], how="left", maintain_order="left")
        .with_columns(
            next=pl.when(goes_on).then(pl.col("node").shift(-1)),
            next_id=pl.when(goes_on).then(pl.col("id").shift(-1)),
        )
        .join(
            edges.unique().with_columns(linked=True),
            on=edges.columns,
            how="left",
            maintain_order="left",
        )
    )


def _row_faults(rows: pl.DataFrame) -> pl.DataFrame:
    demand, nodes = pl.col("demand"), pl.col("nodes")
    message = (
        pl.when(_NAME.is_null())
        .then(pl.lit("a row of the constraints has no constraint id. Give it one."))
        .when(nodes.is_null() | (nodes.list.len() == 0))
        .then(pl.format("constraint {} has a row without nodes. Remove the row.", _NAME))
        .when(nodes.list.drop_nulls().list.len() < nodes.list.len())
        .then(pl.format("constraint {} has a null among its nodes. Remove it.", _NAME))
        .when(demand.is_nan() | ~demand.is_between(0, MAX_FLOW))
        .then(
            pl.format(
                "constraint {} has the demand {}. A demand must be a number from 0 to 2^53.",
                _NAME,
                number_text(demand),
            )
        )
    )
    return rows.select(GENE_INDEX, message=message).drop_nulls()


def _unplaced(stops: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The stops whose node is not in the graph, and those whose edge to the next is not."""
    no_edge = pl.col("next_id").is_not_null() & pl.col("linked").is_null()
    return stops.filter(pl.col("node").is_null()), stops.filter(no_edge)


def _missing(genes: Genes, stops: pl.DataFrame) -> pl.DataFrame:
    """Faults for the nodes and edges that the edge table does not have, even without flow."""
    nodes, steps = _unplaced(stops)
    if nodes.is_empty() and steps.is_empty():
        return _NO_ROWS
    edges = genes.batch.indexed_rows().select(_GENE.cast(pl.Int64), id="src", next_id="dst")
    ids = pl.concat([edges.drop("next_id"), edges.select(GENE_INDEX, id="next_id")])
    advice = ", which the gene does not have. Correct or remove the constraint."
    no_node = pl.format("constraint {} names node {}" + advice, _NAME, "nodes")
    no_edge = pl.format("constraint {} names edge {} -> {}" + advice, _NAME, "id", "next_id")
    return _first_of_gene(
        [
            nodes.join(ids, on=ids.columns, how="anti").select(GENE_INDEX, message=no_node),
            steps.join(edges, on=edges.columns, how="anti").select(GENE_INDEX, message=no_edge),
        ]
    )


def _without_flow(stops: pl.DataFrame) -> pl.DataFrame:
    nodes, steps = _unplaced(stops)
    if nodes.is_empty() and steps.is_empty():
        return _NO_ROWS
    edge = pl.format(
        "edge {} -> {} has no flow, but constraint {} needs it.", "id", "next_id", _NAME
    )
    node = pl.format("node {} has no flow, but constraint {} needs it.", "id", _NAME)
    return _first_of_gene(
        [steps.select(GENE_INDEX, message=edge), nodes.select(GENE_INDEX, message=node)]
    )


def _merge_rows(stops: pl.DataFrame) -> pl.DataFrame:
    """One row for each node of each constraint, in order. `opens` marks a constraint's first."""
    next_node = pl.col("next")
    same = (_GENE.shift() == _GENE) & (_NAME.shift() == _NAME)
    return (
        stops.group_by(GENE_INDEX, "constraint", "node")
        .agg(pl.col("demand").max(), pl.col("id").first(), last_next=next_node.max())
        .sort(GENE_INDEX, "constraint", "node")
        .with_columns(opens=~same.fill_null(False))
        .with_columns(pl.col("demand").max().over(pl.col("opens").cum_sum()))
    )


def _distinct(merged: pl.DataFrame) -> pl.DataFrame:
    """Of constraints with the same stops, only the first with the largest demand."""
    number = pl.col("opens").cum_sum().alias("number")
    kept = (
        merged.group_by(number, maintain_order=True)
        .agg(
            _GENE.first(),
            pl.col("demand").first(),
            stops=2 * pl.col("node") + pl.col("last_next").is_not_null(),
        )
        .sort("demand", descending=True, maintain_order=True)
        .unique([GENE_INDEX, "stops"], keep="first")
    )
    return merged.filter(number.is_in(kept["number"].implode()))


def _contradictions(merged: pl.DataFrame) -> pl.DataFrame:
    """The constraints in which an edge of one row passes by a node of another."""
    message = pl.format(
        "no path holds constraint {}: its rows disagree after node {}.", _NAME, "id"
    )
    passes = pl.col("last_next") > pl.col("node").shift(-1)
    return merged.filter(passes).select(GENE_INDEX, message=message)


def _first_of_gene(ranked: list[pl.DataFrame]) -> pl.DataFrame:
    """One message for each gene, from the first table that has any, whatever the rows' order."""
    if all(table.is_empty() for table in ranked):
        return _NO_ROWS
    messages = pl.concat([table.drop_nulls().sort("message") for table in ranked])
    return messages.unique(GENE_INDEX, keep="first", maintain_order=True)


def _with_faults(genes: Genes, faults: pl.DataFrame) -> Genes:
    if faults.is_empty():
        return genes
    fault, gene = genes.origins.fault.copy(), as_ints(faults[GENE_INDEX])
    fault[gene] = BAD_CONSTRAINT
    order = np.argsort(gene)
    messages = genes.messages.clone().scatter(gene[order], faults["message"].gather(order))
    return replace(genes, origins=genes.origins._replace(fault=fault), messages=messages)


def _is_whole(units: Floats) -> NDArray[np.bool_]:
    return np.abs(units - np.rint(units)) <= np.minimum(_FLOAT_NOISE * units, 1e-3)


def _refined(genes: Genes, gene: Ints, demand: Floats) -> Genes:
    """The genes in units as fine as these demands' last decimals, up to 11 digits in a flow."""
    units, factor = demand * genes.scale[gene], np.ones(len(genes), np.int64)
    if _is_whole(units).all():
        return genes
    edge_gene = np.repeat(np.arange(len(genes)), np.diff(genes.graphs.edge_start))
    largest = np.ones(len(genes))
    np.maximum.at(largest, edge_gene, genes.graphs.flow)
    while True:
        room = 10.0 * factor[gene] * largest[gene] <= _FINEST_FLOW
        coarse = np.unique(gene[room & ~_is_whole(units * factor[gene])])
        if not len(coarse):
            break
        factor[coarse] *= 10
    return replace(
        genes,
        graphs=genes.graphs._replace(flow=genes.graphs.flow * factor[edge_gene]),
        measured=genes.measured * factor[edge_gene],
        scale=genes.scale * factor,
        tolerance=genes.tolerance * factor,
    )
