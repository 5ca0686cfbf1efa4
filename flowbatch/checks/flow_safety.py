"""Rules for the safe paths of a flow: each is safe and maximal, and none is missing.

The concise and the optimal form are unfolded into raw paths first.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from flowbatch.checks.evidence import Evidence
from flowbatch.checks.faults import EDGE_NAME, GENE, differs, dst, faults, src, without

flow, least, excess = pl.col("high"), pl.col("least"), pl.col("excess")
_REAL = src.is_not_null() & dst.is_not_null()

size = pl.col("size")


def flow_path_faults(evidence: Evidence, partial: pl.DataFrame) -> Iterator[pl.DataFrame]:
    """Every rule about raw paths. Of the genes in `partial`, only some paths are given.

    Where rounded decimals were repaired, only the weights can be held against the input.
    """
    arcs = _arcs(evidence)
    steps = _steps(evidence, arcs)
    paths = steps.group_by("row").agg(pl.all().first(), n_steps=pl.len(), lost=pl.last("leaked"))
    paths = paths.with_columns(excess=pl.col("through") - pl.col("lost"))
    yield from _weight_faults(paths)
    rounded = evidence.graphs.units.filter(pl.col("tolerance") > 0)
    arcs, steps, paths = (without(table, rounded) for table in (arcs, steps, paths))
    yield from _short_paths(paths, steps)
    arcs, steps = without(arcs, partial), without(steps, partial).filter(_REAL)
    yield from _missing_firsts(arcs, steps)
    yield from _missing_successors(steps)
    yield from _missing_nodes(evidence, arcs)


def _arcs(evidence: Evidence) -> pl.DataFrame:
    """The arcs of complete genes, with the flow `through` the tail and what an extension costs.

    `back` is the least excess that a step back from the tail loses, and `ahead` a step on from the
    head; null where there is no edge to take. `heavy` marks one heaviest edge into each node.
    """
    wanted = evidence.options["min_weight"] * pl.col("scale")
    units = evidence.graphs.units.with_columns(
        least=(wanted * (1 - 4e-16 * (pl.col("scale") > 1))).ceil().clip(1, 2.0**62).cast(pl.Int128)
    )
    arcs = evidence.graphs.arcs.join(evidence.genes.filter(status="complete"), GENE, "semi")
    nodes = arcs.group_by(GENE, node=src).agg(
        through=flow.sum(), heaviest_out=flow.filter(_REAL).max()
    )
    ins = arcs.filter(_REAL).group_by(GENE, node=dst).agg(heaviest_in=flow.max())
    nodes = nodes.join(ins, [GENE, "node"], "left")
    through = pl.col("through")
    tails = nodes.select(GENE, through, src="node", back=through - pl.col("heaviest_in"))
    heads = nodes.select(GENE, dst="node", ahead=through - pl.col("heaviest_out"))
    return (
        arcs.join(tails, [GENE, "src"], "left")
        .join(heads, [GENE, "dst"], "left")
        .join(units, GENE)
        .sort(_REAL, flow, *evidence.step_key, descending=True)
        .with_columns(heavy=pl.struct(GENE, dst).is_first_distinct())
        .with_row_index("arc")
    )


def _steps(evidence: Evidence, arcs: pl.DataFrame) -> pl.DataFrame:
    """Each path's edges in order, with the flow that has `leaked` up to and with each.

    A path of one node has one step, which holds only what is known of that node.
    """
    key, row = evidence.step_key, pl.col("row")
    steps = evidence.steps.filter(src.is_not_null())
    steps = steps.filter(dst.is_not_null() | row.is_first_distinct())
    of_node = ["through", "back", "least", "scale", "tolerance", "n_rows"]
    nodes = arcs.unique([GENE, "src"]).select(GENE, src, *of_node)
    exits = arcs.group_by(GENE, src).agg(widest=flow.filter(_REAL).max())
    edges = arcs.filter(_REAL).select(*key, "arc", "heavy", "ahead", flow)
    leak = (pl.col("through") - flow).fill_null(0)
    return (
        steps.join(nodes.join(exits, [GENE, "src"]), [GENE, "src"], maintain_order="left")
        .join(edges, key, "left", nulls_equal=True, maintain_order="left")
        .with_columns(total=leak.cum_sum(), leak=leak)
        .with_columns(
            leaked=pl.col("total") - (pl.col("total") - pl.col("leak")).first().over(row),
            initial=pl.col("through").first().over(row),
        )
    )


def _weight_faults(paths: pl.DataFrame) -> Iterator[pl.DataFrame]:
    weight, scale = pl.col("weight"), pl.col("scale")
    due = excess.cast(pl.Float64) / scale
    rounding = pl.col("tolerance") * pl.col("n_rows") * (pl.col("n_steps") + 1) / scale
    exactly = pl.when(scale == 1).then(weight != due).otherwise(differs(weight, due))
    wrong = pl.when(rounding > 0).then((weight - due).abs() > rounding).otherwise(exactly)
    template = "path {} has the weight {}, and its excess flow is {}"
    yield faults(paths, wrong, template, "path", weight, due)
    light = (weight <= 0) | (excess + rounding * scale < least)
    yield faults(paths, light, "path {} is not safe: its excess flow is only {}", "path", due)


def _short_paths(paths: pl.DataFrame, steps: pl.DataFrame) -> Iterator[pl.DataFrame]:
    ends = steps.group_by("row").agg(last_step=pl.last("ahead"))
    alone = pl.col("through") - pl.col("widest")
    paths = paths.join(ends, "row").with_columns(
        on=pl.when(dst.is_null()).then(alone).otherwise("last_step")
    )
    for cost, side in (("back", "start"), ("on", "end")):
        longer = (excess - pl.col(cost) >= least).fill_null(False)
        yield faults(paths, longer, f"path {{}} is not maximal: it can grow at its {side}", "path")


def _missing_firsts(arcs: pl.DataFrame, steps: pl.DataFrame) -> Iterator[pl.DataFrame]:
    """Each edge, extended backwards along heavy edges for as long as is safe, opens a path."""
    row, light = pl.col("row"), (~pl.col("heavy")).cast(pl.Int64)
    left = pl.col("initial") - pl.col("leaked") - pl.col("back").first().over(row)
    opened = steps.filter(light.cum_sum().over(row) == light, (left < least).fill_null(True))
    lost = arcs.filter(_REAL).join(opened, "arc", "anti")
    yield faults(lost, flow >= least, "a safe path through {} is missing", EDGE_NAME)


def _missing_successors(steps: pl.DataFrame) -> Iterator[pl.DataFrame]:
    """A path's first light edge, and the farthest start that is safe with one more edge at its end.

    Those open a path too. With `_missing_firsts`, this reaches every maximal safe path.
    """
    row, light = pl.col("row"), (~pl.col("heavy")).cast(pl.Int64)
    rest = pl.col("leaked").last().over(row) - pl.col("leaked") + pl.col("ahead").last().over(row)
    heads = steps.with_columns(goes_on=flow - rest >= least).filter(
        light.cum_sum().over(row) == light
    )
    paths = heads.group_by(row).agg(
        pl.first(GENE, "path"),
        pl.last("arc", "heavy"),
        start=src.first(),
        next_start=src.filter("goes_on").first(),
    )
    due = paths.filter(~pl.col("heavy")).drop_nulls("next_start")
    lost = due.join(paths.select("arc", next_start="start"), ["arc", "next_start"], "anti")
    template = "the safe path from node {} that overlaps the end of path {} is missing"
    yield faults(lost, pl.lit(True), template, "next_start", "path")


def _missing_nodes(evidence: Evidence, arcs: pl.DataFrame) -> Iterator[pl.DataFrame]:
    listed = evidence.steps.select(GENE, node=src).unique()
    ends = arcs.filter(~_REAL, ~pl.col("tie")).with_columns(node=pl.coalesce(src, dst))
    lost = ends.join(listed, [GENE, "node"], "anti")
    yield faults(lost, flow >= least, "a safe path through node {} is missing", "node")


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
