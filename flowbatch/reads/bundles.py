"""A stream of alignments cut into batches of whole bundles.

A bundle is a set of alignments with no wide gap between them. What is made of one depends on no
other, so the tables do not depend on where batches end.
"""

import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from tempfile import mkstemp
from typing import NamedTuple

import numpy as np

from flowbatch.kernels.arrays import HUGE
from flowbatch.kernels.jit import Ints, Mask
from flowbatch.kernels.reads.layout import (
    FIRST,
    FLAGS,
    LEFT,
    N_JOINED,
    RIGHT,
    SAMPLE,
    SIZE,
    Alignments,
)
from flowbatch.kernels.reads.mates import BUNDLE_GAP, find_bundles, join_mates
from flowbatch.kernels.reads.pages import reorder
from flowbatch.reads.guide import Guide
from flowbatch.reads.ledger import Ledger

BATCH_BLOCKS = 200_000
"""A batch ends with the bundle that gives it so many blocks. Thrice as many go to the disk."""
BATCH_BUNDLES = 30_000
"""About the most bundles times samples in a batch: a pool has figures for each sample's nodes."""
BUNDLE_STARTS = 1_000_000
"""A bundle is cut once its alignments start at so many positions, which bounds its depth's size."""


class Ties(NamedTuple):
    """What keeps alignments in one bundle across a wide gap: a guide's loci, and mates."""

    starts: Ints
    ends: Ints
    mate_reach: int

    @staticmethod
    def of(guide: Guide | None, mate_reach: int) -> "Ties":
        """With the loci of this guide."""
        none = np.empty(0, np.int64)
        return Ties(*(guide.loci(BUNDLE_GAP // 2) if guide else (none, none)), mate_reach)


class Fragments:
    """The fragments of a batch, in pieces that may be gone through any number of times.

    Mates are joined as their chunks come, while those are still in the processor's cache.
    """

    def __init__(self, scratch: Path, ledger: Ledger) -> None:
        self._scratch, self._ledger, self._passed = scratch, ledger, 0
        self._waiting = [Alignments(np.empty((0, N_JOINED), np.int64), np.empty((0, 3), np.int64))]
        """The alignments whose mates are still to come, and then the chunks not yet joined."""
        self._origins = np.empty(0, np.int64)
        """The positions at which their bundles begin."""
        self._files: list[str] = []
        self._held: list[Ints] = []
        self.n_blocks = self.n_bundles = self._n_held = self._n_new = 0
        self.span = HUGE, 0
        """From the first position of its alignments to the last."""

    def add(self, chunk: Alignments, firsts: Ints) -> None:
        """Take the next alignments, of which some rows begin a bundle."""
        if len(firsts):
            self._origins = np.concatenate([self._origins, chunk.rows[firsts, LEFT]])
        self._waiting.append(chunk)
        self.n_bundles += len(firsts)
        self._n_new += len(chunk.rows)
        if self._n_new > len(self._waiting[0].rows):  # Those that wait are gone through again.
            self._join(int(chunk.rows[-1, LEFT]))
        if self._n_held >= 3 * BATCH_BLOCKS:
            handle, name = mkstemp(dir=self._scratch)
            with open(handle, "wb") as file:
                file.writelines(blocks.data for blocks in self._held)
            self._files.append(name)
            self._held, self._n_held = [], 0

    def finish(self) -> "Fragments":
        """No more alignments come."""
        self._join(HUGE)
        return self

    def _join(self, horizon: int) -> None:
        found = joined([each for each in self._waiting if len(each.rows)] or self._waiting)
        left, right = found.rows[:, LEFT], found.rows[:, RIGHT]
        self.span = left[:1].min(initial=self.span[0]), right.max(initial=self.span[1])
        blocks, entries, waits = join_mates(found, self._origins, self._passed, horizon)
        self._waiting, self._origins = [reorder(found, waits)], self._origins[-1:]
        self._passed, self._n_new = horizon, 0
        self._held.append(blocks)
        self._n_held += len(blocks)
        self.n_blocks += len(blocks)
        if self._ledger.is_pool:
            self._ledger.add(entries, blocks[blocks[:, FLAGS] & FIRST > 0, FLAGS] >> SAMPLE)
        else:
            self._ledger.add(entries)

    def pieces(self, changes: bool = False) -> Iterator[Ints]:
        """Arrays of blocks. What the caller `changes` in them is kept."""
        for name in self._files:
            blocks = np.fromfile(name, np.int64).reshape(-1, 3)
            yield blocks
            if changes:
                with open(name, "r+b") as file:
                    file.write(blocks.data)
        if len(self._held) > 1:
            self._held = [np.concatenate(self._held)]
        yield self._held[0]

    def discard(self) -> None:
        """Free the disk."""
        while self._files:
            os.unlink(self._files.pop())


class Owned:
    """The bundles that start in a span, from a stream that begins at `look_back` or before."""

    def __init__(self, chunks: Iterable[Alignments], ties: Ties, start: int, end: int) -> None:
        self._chunks, self._ties, self._span = chunks, ties, (start, end)
        self.first: int | None = None
        """Where the first of them starts, once it is read, unless the span is the whole axis."""
        self.following: int | None = None
        """Where the bundle after them starts."""

    @staticmethod
    def look_back(position: int, ties: Ties) -> int:
        """An alignment that ends before this cannot join one from the position on to a bundle."""
        starts, ends, mate_reach = ties
        start = position - BUNDLE_GAP - 1
        locus = int(np.searchsorted(ends, start))
        return max(int(starts[locus : locus + 1].min(initial=start)) - 1 - mate_reach, 0)

    def __iter__(self) -> Iterator[Alignments]:
        return iter(self._chunks) if self._span == (0, HUGE) else self._within_span()

    def _within_span(self) -> Iterator[Alignments]:
        (start, end), state = self._span, np.array([-HUGE, -1, 0])
        for chunk in self._chunks:
            firsts, _ = find_bundles(chunk.rows, *self._ties, HUGE // 2, state)
            left = chunk.rows[firsts, LEFT]
            low, high = np.searchsorted(left, [start, end])
            if self.first is None:
                if low == high:
                    if chunk.rows[-1, LEFT] >= end:
                        return
                    continue
                self.first = int(left[low])
                chunk, firsts = split(chunk, firsts[low])[1], firsts - firsts[low]
            if high < len(left):
                self.following = int(left[high])
                yield from [split(chunk, firsts[high])[0]] * bool(firsts[high])
                return
            yield chunk


def between(
    chunks: Iterable[Alignments], start: int, end: int, following: list[int]
) -> Iterator[Alignments]:
    """The alignments that start in a span. `following` gets the position of the next."""
    for chunk in chunks:
        left = chunk.rows[:, LEFT]
        is_inside = start <= left[0] and left[-1] < end
        if len((kept := chunk if is_inside else where(chunk, (left >= start) & (left < end))).rows):
            yield kept
        if left[-1] >= end:
            following.append(int(left[left >= end][0]))
            return


def batches(
    chunks: Iterable[Alignments],
    ties: Ties,
    scratch: Path,
    n_samples: int,
    ledger: Ledger,
    cut_at: list[int],
) -> Iterator[Fragments]:
    """The fragments of each batch. `cut_at` gets the positions at which a bundle was too wide."""
    fragments = Fragments(scratch, ledger)
    for chunk, firsts, is_cut in _with_bundles(chunks, ties):
        is_full = fragments.n_blocks >= BATCH_BLOCKS
        is_full |= fragments.n_bundles * n_samples >= BATCH_BUNDLES
        if is_cut:  # In one batch, the depths of both sides would be added up again.
            cut_at.append(int(chunk.rows[0, LEFT]))
        if is_cut or (is_full and len(firsts)):
            if firsts[0]:
                last, chunk = split(chunk, firsts[0])
                fragments.add(last, firsts[:0])
            yield fragments.finish()
            fragments, firsts = Fragments(scratch, ledger), firsts - firsts[0]
        fragments.add(chunk, firsts)
    yield fragments.finish()


def _with_bundles(
    chunks: Iterable[Alignments], ties: Ties
) -> Iterator[tuple[Alignments, Ints, bool]]:
    """Each chunk, its rows that begin a bundle, and whether one was cut just before it."""
    state = np.array([-HUGE, -1, 0])
    for chunk in chunks:
        firsts, cuts = find_bundles(chunk.rows, *ties, BUNDLE_STARTS, state)
        start, is_cut = 0, False
        for end in cuts.tolist():
            before, chunk = split(chunk, end - start)
            if end > start:
                yield before, firsts[(firsts >= start) & (firsts < end)] - start, is_cut
            start, is_cut = end, True
        yield chunk, firsts[firsts >= start] - start if is_cut else firsts, is_cut


def joined(chunks: Sequence[Alignments]) -> Alignments:
    """The alignments of all chunks."""
    if len(chunks) == 1:
        return chunks[0]
    return Alignments(*(np.concatenate(arrays) for arrays in zip(*chunks, strict=True)))


def split(found: Alignments, n_rows: int) -> tuple[Alignments, Alignments]:
    """The first alignments, and a copy of the others."""
    n_blocks = len(found.blocks) - found.rows[n_rows:, SIZE].sum()
    rest = Alignments(found.rows[n_rows:].copy(), found.blocks[n_blocks:].copy())
    return Alignments(found.rows[:n_rows], found.blocks[:n_blocks]), rest


def in_chunks(found: Alignments, n_rows: int) -> Iterator[Alignments]:
    """So many alignments at a time."""
    cuts = np.arange(n_rows, len(found.rows), n_rows)
    blocks = np.split(found.blocks, np.cumsum(found.rows[:, SIZE])[cuts - 1])
    return map(Alignments, np.split(found.rows, cuts), blocks)


def where(found: Alignments, chosen: Mask) -> Alignments:
    """The alignments that a mask chooses."""
    return reorder(found, np.flatnonzero(chosen))
