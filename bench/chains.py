"""Which true intron chains a dataset's graphs hold, by plain loops that share nothing with it."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from itertools import pairwise
from pathlib import Path

import polars as pl
import pysam

Intron = tuple[str, int, int]
Chain = tuple[Intron, ...]

MIN_READS = 3


def _table(folder: Path, name: str) -> pl.DataFrame:
    return pl.read_parquet(folder / name / "*.parquet")


def _places(folder: Path) -> dict[tuple[str, int], tuple[str, int, int]]:
    rows = _table(folder, "nodes").select("gene", "node", "chrom", "start", "end").iter_rows()
    return {(gene, node): (chrom, start, end) for gene, node, chrom, start, end in rows}


def junction_reads(bam: Path) -> Counter[Intron]:
    """The primary alignments across each junction."""
    found: Counter[Intron] = Counter()
    with pysam.AlignmentFile(str(bam)) as reads:
        for read in reads:
            if read.flag & 0x904 or "N" not in (read.cigarstring or ""):
                continue
            at = read.reference_start
            for operation, size in read.cigartuples or ():
                if operation == pysam.CREF_SKIP:
                    found[read.reference_name, at, at + size] += 1
                at += size if operation in (0, 2, 3, 7, 8) else 0
    return found


def supported_chains(truth: Path, reads: Mapping[Intron, int]) -> set[Chain]:
    """The true chains with at least `MIN_READS` reads across every junction."""
    places, chains = _places(truth), set()
    for gene, nodes in _table(truth, "truth").select("gene", "nodes").iter_rows():
        steps = pairwise(sorted(places[gene, node] for node in nodes))
        chains.add(tuple((a[0], a[2], b[1]) for a, b in steps if a[2] < b[1]))
    return {c for c in chains if c and all(reads.get(intron, 0) >= MIN_READS for intron in c)}


class Graphs:
    """A dataset's graphs from left to right."""

    def __init__(self, folder: Path, hints: bool = True) -> None:
        self.places = _places(folder)
        self.junctions: dict[Intron, tuple] = {}
        self.beside: dict[int, dict] = {-1: {}, 1: {}}
        self.ends: dict[int, set] = defaultdict(set)
        edges = _table(folder, "edges").filter((pl.col("kind") != "hint") | hints)
        for gene, src, dst in edges.select("gene", "src", "dst").iter_rows():
            if src is None or dst is None:
                is_left = (src is None) != gene.endswith("-")
                self.ends[-1 if is_left else 1].add((gene, dst if src is None else src))
                continue
            left, right = sorted([(gene, src), (gene, dst)], key=self.places.__getitem__)
            (chrom, _, start), (_, end, _) = self.places[left], self.places[right]
            if start == end:
                self.beside[1][left], self.beside[-1][right] = right, left
            else:
                self.junctions[chrom, start, end] = left, right

    def _exon(self, node: tuple | None, side: int) -> Iterator[tuple]:
        while node:
            yield node
            node = self.beside[side].get(node)

    def fate(self, chain: Chain) -> str:
        """`whole`, or the first thing that the chain lacks."""
        if any(intron not in self.junctions for intron in chain):
            return "a junction"
        steps = [self.junctions[intron] for intron in chain]
        if any(after[0] not in self._exon(before[1], 1) for before, after in pairwise(steps)):
            return "an exon"
        for side, node in ((-1, steps[0][0]), (1, steps[-1][1])):
            if self.ends[side].isdisjoint(self._exon(node, side)):
                return "a start or end"
        return "whole"


def shares(dataset: Path, chains: set[Chain], hints: bool = True) -> tuple[float, float]:
    """The share of the chains that are in a graph, and that run from a start to an end."""
    fates = Counter(map(Graphs(dataset, hints).fate, chains))
    return (fates["whole"] + fates["a start or end"]) / len(chains), fates["whole"] / len(chains)
