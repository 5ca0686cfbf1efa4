"""A result held against the true paths, batch by batch."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import polars as pl

from flowbatch.errors import InputError
from flowbatch.study import summary
from flowbatch.study.contigs import score_contigs
from flowbatch.study.recovery import score_recovery
from flowbatch.tables.batch import GENE_INDEX, Batch, Tables
from flowbatch.tables.column_rules import common_type
from flowbatch.tables.dataset import Dataset
from flowbatch.tables.schema import definitions, polars_schema
from flowbatch.tables.stream import map_batches
from flowbatch.tables.table import Table

_BATCH_ROWS = 1 << 14
"""Few, because a row is a whole path and every contig meets every transcript of its gene."""


class Evaluation:
    """How good a result is. The score tables are read on demand."""

    def __init__(
        self,
        summary: pl.DataFrame,
        counts: Mapping[str, int],
        tables: Dataset,
        notices: Sequence[str] = (),
    ) -> None:
        self.summary = summary
        """`metric`, `unit`, `group`, `value` and `count`."""
        self.counts = dict(counts)
        """The genes `scored`, and those left out `without_truth` or `without_result`; or by
        chains, the `samples`."""
        self.notices = list(notices)
        """What was left out or assumed."""
        self.tables = tables

    @property
    def by(self) -> str:
        """How paths were compared: by `nodes` or by `chains`."""
        return "chains" if self.tables.has("curve") else "nodes"

    @cached_property
    def genes(self) -> pl.DataFrame:
        """The scores of each gene."""
        return self._read("gene_scores")

    @cached_property
    def transcripts(self) -> pl.DataFrame:
        """The scores of each true path."""
        return self._read("true_matches" if self.by == "chains" else "transcript_scores")

    @cached_property
    def predicted(self) -> pl.DataFrame:
        """By chains: each predicted transcript, and what it matched."""
        return self._read("predicted_matches")

    @cached_property
    def calibration(self) -> pl.DataFrame:
        """By chains: the `share_true` beside the mean `confidence`, in each fifth of its scale."""
        return self.tables.table("calibration").read()

    @cached_property
    def curve(self) -> pl.DataFrame:
        """By chains: `precision` and `recall` at each `threshold` of confidence or abundance."""
        return self.tables.table("curve").read()

    @cached_property
    def unitigs(self) -> pl.DataFrame:
        """For safe paths: each unitig beside the longest safe path that holds it."""
        return self._read("unitig_scores")

    def value(self, metric: str, unit: str | None = None, group: str = "all") -> float:
        """One figure of the summary. Raises `KeyError` if there is none.

        By chains, `unit` is `chains` unless it is given, and a share of nothing is None.
        """
        unit = unit or ("chains" if self.by == "chains" else None)
        figures = {row[:3]: row[3] for row in self.summary.iter_rows()}
        return figures[metric, unit, group]

    def __repr__(self) -> str:
        return repr(self.summary.filter(group="all").drop("group"))

    def _repr_html_(self) -> str:
        return self.summary.filter(group="all").drop("group")._repr_html_()

    def _read(self, name: str) -> pl.DataFrame:
        table = self.tables.table(name)
        return table.read().sort(table.key, maintain_order=True)


@dataclass(frozen=True)
class Comparison:
    """The result's `genes` and `paths`, the `truth`, and perhaps `nodes` and `unitigs`."""

    tables: Mapping[str, Table]
    whole_paths: bool
    """Whether the paths claim to be whole transcripts, or only parts of them."""
    coding: pl.DataFrame | None = None
    """`transcript`, `chrom`, and the `start` and `end` between which it codes."""

    def run(
        self, write: Callable[[str, pl.DataFrame], None], workers: int | None
    ) -> tuple[pl.DataFrame, Counter[str]]:
        """Hand each batch's score tables to `write`. Gives the summary and the counts of genes."""
        metrics = summary.RECOVERY if self.whole_paths else summary.CONTIGS
        paths = [self.tables[name].schema["nodes"] for name in ("paths", "truth")]
        node = common_type(dtype.inner for dtype in paths)  # type: ignore[attr-defined]
        types = {"node": node, "nodes": pl.List(node)}
        tables = {name: table.cast(types) for name, table in self.tables.items()}
        sums, counts = [], Counter[str]()
        batches = map_batches(
            partial(self._score, node), tables, workers=workers, batch_rows=_BATCH_ROWS
        )
        for scores, tally in batches:
            sums.append(summary.partial_sums(scores, metrics))
            counts.update(tally)
            for name, rows in scores.items():
                write(name, rows)
        if not counts["scored"] and counts["without_truth"]:
            ours, theirs = (self._first_gene(name) for name in ("genes", "truth"))
            raise InputError(
                f"no gene of the result has true paths: its genes are named like {ours!r}, and "
                f"those of the truth like {theirs!r}. Give the dataset that the result came from."
            )
        return summary.summarise(sums, metrics), counts

    def _score(self, node: pl.DataType, batch: Batch) -> tuple[Tables, dict[str, int]]:
        answered = batch.indexed_rows()
        truth = _expressed(batch.side["truth"])
        genes = answered.join(truth, GENE_INDEX, "semi").select(GENE_INDEX, "n_nodes")
        tally = {
            "scored": genes.height,
            "without_truth": answered.height - genes.height,
            "without_result": truth[GENE_INDEX].n_unique() - genes.height,
        }
        side = {
            name: rows.join(genes, GENE_INDEX, "semi", maintain_order="left")
            for name, rows in {**batch.side, "truth": truth}.items()
        }
        paths = side["paths"].filter(solution=0)
        if self.whole_paths:
            scores = score_recovery(paths, side["truth"])
        else:
            no_nodes = pl.DataFrame(schema=polars_schema("nodes", (), node=node))
            nodes = side.get("nodes", no_nodes.with_columns(pl.Series(GENE_INDEX, [], pl.Int64)))
            nodes = nodes.unique([GENE_INDEX, "node"], keep="first")
            scores = score_contigs(paths, side["truth"], nodes, side.get("unitigs"), self.coding)
        return {name: _keyed(name, rows, genes, batch) for name, rows in scores.items()}, tally

    def _first_gene(self, name: str) -> object:
        return self.tables[name].scan().select(pl.first("gene")).collect().item()


def _expressed(truth: pl.DataFrame) -> pl.DataFrame:
    """The true paths without those of weight 0, which no flow holds."""
    absent = {"weight": pl.Float64, "transcript": pl.String}
    filled = truth.with_columns(
        pl.lit(None, dtype).alias(name) for name, dtype in absent.items() if name not in truth
    )
    return filled.filter(pl.col("weight").ne_missing(0))


def _keyed(name: str, rows: pl.DataFrame, genes: pl.DataFrame, batch: Batch) -> pl.DataFrame:
    """The key, then the columns in the order of the table's definition."""
    sized = rows.join(genes, GENE_INDEX, "left", maintain_order="left")
    columns = [column for column in definitions()[name].columns if column in sized]
    return batch.keys[sized[GENE_INDEX]].hstack(sized.select(columns))
