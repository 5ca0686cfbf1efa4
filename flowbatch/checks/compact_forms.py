"""The concise and the optimal form of safe paths, unfolded into raw paths for the other rules."""

from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from flowbatch.checks.evidence import Evidence
from flowbatch.checks.faults import GENE, faults

size = pl.col("size")


@dataclass(frozen=True)
class Carried:
    """The concise form."""

    carriers: pl.DataFrame
    rows: pl.DataFrame
    """One for each safe path, with its number of nodes as `size`; null if it is no path."""

    @classmethod
    def of(cls, evidence: Evidence) -> "Carried":
        """Place each interval in the carriers, laid end to end."""
        length, start, end = (
            pl.col("nodes").list.len().cast(pl.Int64),
            pl.col("start"),
            pl.col("end"),
        )
        places = evidence.paths.select(
            GENE, "row", carrier="path", length=length, offset=length.cum_sum() - length
        )
        rows = evidence.tables["intervals"].join(places, [GENE, "carrier"], "left")
        fits = (start >= 0) & (start < end) & (end <= pl.col("length"))
        return cls(evidence.paths, rows.with_columns(size=pl.when(fits).then(end - start)))

    def faults(self) -> Iterator[pl.DataFrame]:
        """What keeps a row from being a path."""
        yield faults(self.rows, size.is_null(), "path {} is no stretch of a carrier", "path")

    def unfold(self, rows: pl.DataFrame) -> pl.DataFrame:
        """These rows with `nodes`, and `edges` where the carriers have them."""
        first = pl.col("offset") + pl.col("start")
        spans = {"nodes": (first, size), "edges": (first - pl.col("row"), size - 1)}
        for name in {"nodes", "edges"} & set(self.carriers.columns):
            begin, length = spans[name]
            flat = self.carriers[name].explode(empty_as_null=False, keep_nulls=False)
            places = rows.select(pl.int_ranges(begin, begin + length)).to_series()
            values = flat.gather(places.explode(empty_as_null=False), null_on_oob=True)
            rows = rows.with_columns(_as_lists(values, places.list.len()).alias(name))
        return rows


@dataclass(frozen=True)
class _Forest:
    """One link of `extensions`, by row number. A root is its own parent."""

    ancestors: list[pl.Series]
    """Entry i holds each row's ancestor 2^i steps up."""
    depth: pl.Series

    @classmethod
    def of(cls, parent: pl.Series) -> "_Forest":
        own = pl.int_range(len(parent), eager=True)
        ancestors, depth = [parent.fill_null(own)], parent.is_not_null().cast(pl.Int64)
        for _ in range(len(parent).bit_length()):
            above = ancestors[-1]
            if (depth.gather(above) == 0).all():
                break
            depth += depth.gather(above)
            ancestors.append(above.gather(above))
        return cls(ancestors, depth)

    def climb(self, nodes: pl.Series, steps: pl.Series) -> pl.Series:
        for bit, above in enumerate(self.ancestors):
            nodes = above.gather(nodes).zip_with((steps & (1 << bit)) > 0, nodes)
        return nodes

    def distance(self, nodes: pl.Series, goals: pl.Series) -> pl.Series:
        """The steps up from each node to its goal; null where the way does not lead there."""
        steps = self.depth.gather(nodes) - self.depth.gather(goals)
        arrives = (steps >= 0) & (self.climb(nodes, steps) == goals)
        return steps.set(~arrives.fill_null(False), None)


@dataclass(frozen=True)
class Represented:
    """The optimal form."""

    nodes: pl.DataFrame
    back: _Forest
    ahead: _Forest
    rows: pl.DataFrame
    """One for each safe path, with its number of nodes as `size`; null if it is no path."""

    @classmethod
    def of(cls, evidence: Evidence) -> "Represented":
        """Follow each representative's extensions to its end nodes, by pointer doubling."""
        nodes = evidence.tables["extensions"].unique([GENE, "node"], keep="none")
        index = nodes.select(GENE, "node", index=pl.int_range(pl.len()))

        def find(table: pl.DataFrame, column: str) -> pl.Series:
            ids = table.select(GENE, node=pl.col(column).cast(nodes.schema["node"], strict=False))
            return ids.join(index, [GENE, "node"], "left", maintain_order="left")["index"]

        back, ahead = _Forest.of(find(nodes, "before")), _Forest.of(find(nodes, "after"))
        rows = evidence.tables["representatives"]
        tail, head = find(rows, "src"), find(rows, "dst")
        left, right = (
            back.distance(tail, find(rows, "first")),
            ahead.distance(head, find(rows, "last")),
        )
        alone = (
            pl.col("src").is_null() & pl.col("dst").is_null() & (pl.col("first") == pl.col("last"))
        )
        n_nodes = pl.when(alone).then(1).otherwise(left + right + 2)
        return cls(
            nodes, back, ahead, rows.with_columns(tail=tail, head=head, left=left, size=n_nodes)
        )

    def faults(self) -> Iterator[pl.DataFrame]:
        """What keeps a row from being a path."""
        template = "the extensions of path {} do not lead from node {} to node {}"
        yield faults(self.rows, size.is_null(), template, "path", "first", "last")

    def unfold(self, rows: pl.DataFrame) -> pl.DataFrame:
        """These rows with `nodes`, and `edges` where they have `edge`."""
        left = pl.col("left").fill_null(0)
        places = rows.with_columns(place=pl.int_ranges(-left, size - left)).explode("place")
        place = places["place"]
        index = self.back.climb(places["tail"], -place).zip_with(
            place <= 0, self.ahead.climb(places["head"], place - 1)
        )
        found = self.nodes[index]
        nodes = found["node"].fill_null(places["first"])
        lists = {"nodes": _as_lists(nodes, rows["size"])}
        if "edge" in rows:
            # The edge into each node but the first.
            edges = found["edge_before"].zip_with(place <= 0, found["edge_after"].shift())
            edges = places["edge"].zip_with(place == 1, edges)
            is_first = place == -places["left"].fill_null(0)
            lists["edges"] = _as_lists(edges.filter(~is_first), rows["size"] - 1)
        return rows.with_columns(**lists)


def _as_lists(values: pl.Series, sizes: pl.Series) -> pl.Series:
    """The values, cut into consecutive lists of these sizes."""
    owners = pl.DataFrame({"size": sizes}).with_row_index()
    members = owners.select(pl.col("index").repeat_by(size).explode(empty_as_null=False))
    lists = members.with_columns(values=values).group_by("index").agg("values")
    return owners.join(lists, "index", "left", maintain_order="left")["values"].fill_null([])
