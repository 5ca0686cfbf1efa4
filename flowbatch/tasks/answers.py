"""What is known about each gene of a batch, and its form as the `genes` and `paths` tables."""

from dataclasses import dataclass
from enum import IntEnum
from threading import Lock

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from flowbatch.kernels.jit import Floats, Ints
from flowbatch.kernels.listing import arrange, spell
from flowbatch.kernels.paths import Paths
from flowbatch.tables.batch import Tables
from flowbatch.tables.columns import list_column
from flowbatch.tasks.genes import Genes
from flowbatch.tasks.kept import Kept, offsets_of, solutions_of


class Status(IntEnum):
    """The values of the `status` column."""

    OPTIMAL = 0
    FEASIBLE = 1
    COMPLETE = 2
    INFEASIBLE = 3
    TIMEOUT = 4
    INVALID = 5


class Labels:
    """A text column with few distinct values, which any thread may set for its own genes."""

    def __init__(self, size: int) -> None:
        self._codes = np.zeros(size, np.int64)
        self._texts: dict[str | None, int] = {None: 0}
        self._lock = Lock()

    def __setitem__(self, genes: ArrayLike, text: str | None) -> None:
        with self._lock:
            self._codes[np.asarray(genes)] = self._texts.setdefault(text, len(self._texts))

    def column(self, name: str) -> pl.Series:
        """The column."""
        return pl.Series(name, list(self._texts), pl.String).gather(self._codes)


@dataclass(frozen=True)
class Listing:
    """All kept paths. One solution of a gene is a listing, `order[offsets[i]:offsets[i + 1]]`."""

    paths: Paths
    offsets: Ints
    order: Ints
    first: Ints
    """Gene g has the listings `first[g]` up to `first[g + 1]`: at least one, which may be empty."""
    divisor: Ints
    """What each listing's weights are divided by to give units."""

    @property
    def n_paths(self) -> Ints:
        """The number of paths in each gene's first solution."""
        return np.diff(self.offsets)[self.first[:-1]]


class Answers:
    """The state of a batch while a task works on it. Threads may each change their own genes."""

    def __init__(self, genes: Genes) -> None:
        size = len(genes)
        self.genes = genes
        self.status = np.full(size, Status.INVALID, np.int64)
        self.status[genes.valid] = Status.TIMEOUT
        self.lower_bound = np.full(size, -1, np.int64)
        """-1 is written as null."""
        self.error = np.full(size, np.nan)
        """NaN is written as null, here and in the objective and its bound."""
        self.objective = np.full(size, np.nan)
        self.objective_bound = np.full(size, np.nan)
        self.method, self.proof, self.message = Labels(size), Labels(size), Labels(size)
        self.kept = Kept(size)

    def keep(self, paths: Paths, solution: ArrayLike = 0, divisor: ArrayLike = 1) -> None:
        """Take these paths in place of all earlier ones of the genes that they belong to.

        `solution` and `divisor` are one number, or one for each path. A weight is in units once
        divided by the divisor, which the paths of one solution share.
        """
        self.kept.keep(solutions_of(paths, solution, divisor))

    def refuse(self, genes: ArrayLike, status: Status, message: str | None) -> None:
        """Leave genes without paths, for the reason given."""
        genes = np.asarray(genes)
        self.status[genes], self.message[genes] = status, message
        self.method[genes] = self.proof[genes] = None
        self.kept.drop(genes)

    def listing(self) -> Listing:
        """The paths that stand, in the order of the `paths` table."""
        paths, solution, divisor = self.kept.all()
        gene = paths.gene
        n_solutions = np.ones(len(self.genes), np.int64)
        later = np.flatnonzero(solution)
        np.maximum.at(n_solutions, gene[later], solution[later] + 1)
        first = offsets_of(n_solutions)
        member_of = first[gene] + solution
        divisors = np.ones(first[-1], np.int64)
        divisors[member_of] = divisor
        return Listing(paths, *arrange(paths, member_of, int(first[-1])), first, divisors)

    def tables(
        self, listing: Listing, *, weighted: bool = True, excess: Floats | None = None
    ) -> Tables:
        """Both tables. `excess` has one value for each path, in the listing's order."""
        return {
            "genes": self.gene_table(listing.n_paths),
            "paths": _path_table(self.genes, listing, weighted, excess),
        }

    def gene_table(self, n_paths: Ints) -> pl.DataFrame:
        """The `genes` table."""
        names = pl.Series("status", [status.name.lower() for status in Status])
        bound = pl.Series("lower_bound", self.lower_bound)
        return self.genes.batch.keys.hstack(
            [
                names.gather(self.status),
                pl.Series("n_nodes", self.genes.origins.n_nodes),
                pl.Series("n_edges", self.genes.origins.n_edges),
                pl.Series("n_paths", n_paths),
                bound.set(bound < 0, None),
                self.method.column("method"),
                self.proof.column("proof"),
                pl.Series("error", self.error, nan_to_null=True),
                self.genes.messages.zip_with(
                    self.genes.messages.is_not_null(), self.message.column("message")
                ),
                pl.Series("objective", self.objective, nan_to_null=True),
                pl.Series("objective_bound", self.objective_bound, nan_to_null=True),
            ]
        )


def _path_table(
    genes: Genes, listing: Listing, weighted: bool, excess: Floats | None
) -> pl.DataFrame:
    paths, order = listing.paths, listing.order
    gene = paths.gene[order]
    member_of = np.repeat(np.arange(len(listing.divisor)), np.diff(listing.offsets))
    nothing = np.full(len(order), np.nan)
    weight = paths.weight[order] / (listing.divisor[member_of] * genes.scale[gene])
    offsets, slots = spell(genes.graphs, paths, order, genes.origins.slot, True)
    columns = [
        pl.Series("solution", member_of - listing.first[gene]),
        pl.Series("path", np.arange(len(order)) - listing.offsets[member_of]),
        pl.Series("weight", weight if weighted else nothing, nan_to_null=True),
        list_column("nodes", offsets, genes.ids.gather(slots)),
    ]
    if "edge" in genes.batch.rows:
        offsets, rows = spell(genes.graphs, paths, order, genes.origins.row, False)
        columns.append(list_column("edges", offsets, genes.batch.rows["edge"].gather(rows)))
    columns.append(pl.Series("excess", nothing if excess is None else excess, nan_to_null=True))
    return genes.batch.keys[gene].hstack(columns)
