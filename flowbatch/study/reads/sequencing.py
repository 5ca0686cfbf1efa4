"""From RNA to reads: how many fragments each molecule gives, and which part of it they are."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from flowbatch.study.reads.genome import Floats, Ints, Mask
from flowbatch.study.reads.rna import Kind, Molecules, Transcriptome

Reads = Literal["short", "long"]
Library = Literal["unstranded", "forward", "reverse"]
Platform = Literal["nanopore", "pacbio"]

_CANDIDATES = 4
"""A fragment's place is chosen among this many, by their biases; with a `bias`, among more."""


@dataclass(frozen=True)
class Protocol:
    """See `flowbatch.simulate` for the meaning of the fields."""

    alignments: int
    reads: Reads = "short"
    read_length: int = 100
    fragment_length: int = 250
    single_end: bool = False
    platform: Platform = "nanopore"
    library: Library = "unstranded"
    xs: bool = True
    noise: float = 1.0
    bias: float | None = None

    @property
    def is_long(self) -> bool:
        """Whether a read is a whole molecule."""
        return self.reads == "long"

    @property
    def is_nanopore(self) -> bool:
        """Whether the reads are long and full of errors."""
        return self.is_long and self.platform == "nanopore"

    @property
    def mates(self) -> int:
        """The reads of one fragment."""
        return 1 if self.is_long or self.single_end else 2


class Inserts(NamedTuple):
    """Parts of molecules, counted in bases from the molecule's left end on the genome."""

    molecule: Ints
    begin: Ints
    end: Ints
    flipped: Mask
    """Whether the first read runs against the genome."""


class Sequencer:
    """One sample's library. How strong each bias is differs from sample to sample."""

    def __init__(
        self, protocol: Protocol, rna: Transcriptome, molecules: Molecules, rng: np.random.Generator
    ) -> None:
        self.protocol, self.rna, self.molecules, self.rng = protocol, rna, molecules, rng
        self.lengths = molecules.size.sum(axis=1)
        noise = protocol.noise
        bias = noise if protocol.bias is None else protocol.bias
        self._unevenness = np.sqrt(bias) * rng.uniform(0.5, 1.0)
        self._candidates = round(_CANDIDATES * max(protocol.bias or 1, 1))
        self._decay = (noise if protocol.bias is None else min(bias, 1)) * rng.lognormal(
            np.log(1 / 4000), 0.7
        )
        self._duplicates = min(noise * rng.uniform(0.02, 0.15) / (1 + 4 * protocol.is_long), 0.5)
        self._reach = rng.lognormal(np.log(1800 if protocol.is_nanopore else 4500), 0.4)
        self._levels = noise * rng.lognormal(0, [0, 0.3, 0.4, 0.6, 0.5])
        spread, mean = rng.uniform(0.2, 0.35), protocol.fragment_length
        sizes = np.arange(1, 4 * mean)
        density = np.exp(-0.5 * (np.log(sizes / mean) / spread + spread / 2) ** 2) / sizes
        self._shorter = np.append(0, np.cumsum(density + 1e-12 * density.max()))
        self._shorter /= self._shorter[-1]
        """The share of fragments of at most each length."""

    def counts(self, abundance: Floats) -> Ints:
        """The number of fragments of each molecule."""
        molecules, kind = self.molecules, self.molecules.kind
        rate = np.where(kind == Kind.TRUE, 1, np.minimum(molecules.rate * self._levels[kind], 0.25))
        share = rate * abundance[molecules.transcript] / abundance.max()
        is_background = kind == Kind.BACKGROUND
        share[is_background] = molecules.rate[is_background]
        share *= self._yield()
        if is_background.any():
            wanted = 0.012 * self._levels[Kind.BACKGROUND] * share[~is_background].sum()
            share[is_background] *= wanted / share[is_background].sum()
        total = -(-self.protocol.alignments // self.protocol.mates)
        counts, present = np.zeros(len(share), np.int64), np.flatnonzero(share)
        counts[present] = self.rng.multinomial(total, share[present] / share[present].sum())
        return counts

    def fragments(self, molecule: Ints) -> Inserts:
        """One fragment for each of these molecules, among which equal ones are neighbours."""
        rng, protocol, size = self.rng, self.protocol, len(molecule)
        begin, end = self._whole(molecule) if protocol.is_long else self._sheared(molecule)
        flipped = self.molecules.reverse[molecule] ^ (protocol.library == "reverse")
        astray = 0.5 if protocol.library == "unstranded" else 0.01 * protocol.noise
        flipped ^= rng.random(size) < astray
        is_copy = (rng.random(size) < self._duplicates) & (np.diff(molecule, prepend=-1) == 0)
        original = np.maximum.accumulate(np.where(is_copy, 0, np.arange(size)))
        return Inserts(molecule, begin[original], end[original], flipped[original])

    def _yield(self) -> Floats:
        """The fragments that one copy of each molecule gives, up to a factor."""
        lengths, noise, kind = self.lengths, self.protocol.noise, self.molecules.kind
        if self.protocol.is_long:
            primed = np.where(kind >= Kind.UNSPLICED, 1 + lengths / 3000, 1)
            return primed * (1 + (150 / lengths) ** 4) ** -min(noise, 1)
        places, most = np.cumsum(self._shorter), len(self._shorter) - 1
        return places[np.minimum(lengths, most)] + np.maximum(lengths - most, 0)

    def _sheared(self, molecule: Ints) -> tuple[Ints, Ints]:
        rng, quirks, size = self.rng, self.rna.quirks, len(molecule)
        length = self.lengths[molecule]
        fitting = self._shorter[np.minimum(length, len(self._shorter) - 1)]
        width = np.maximum(np.searchsorted(self._shorter, rng.random(size) * fitting), 1)
        if not (self.protocol.noise or self.protocol.bias):
            begin = rng.integers(0, length - width + 1)
            return begin, begin + width
        left, right = self._ragged(molecule)
        right = np.maximum(right, left + width)
        low, sizes = self.molecules.low[molecule], self.molecules.size[molecule]
        reverse, gene = self.molecules.reverse[molecule], self._genes(molecule)
        decay = self._decay * quirks.factor(gene, "decay", 0.6)
        decay *= self.molecules.kind[molecule] < Kind.UNSPLICED
        begin, total = np.zeros(size, np.int64), np.zeros(size)
        for _ in range(self._candidates):
            drawn = left + (rng.random(size) * (right - left - width + 1)).astype(np.int64)
            place = self.rna.place(low, sizes, np.clip(drawn, 0, length - 1))
            bias = sum(quirks.uniform(place // scale, f"bias {scale}") for scale in (1, 47, 310))
            tail = np.where(reverse, drawn, length - drawn - width)
            weight = np.exp(2.6 * self._unevenness * bias - np.clip(decay * tail, 0, 3))
            total += weight
            begin = np.where(rng.random(size) * total <= weight, drawn, begin)
        return begin, begin + width

    def _whole(self, molecule: Ints) -> tuple[Ints, Ints]:
        """Long reads start at the 3' end or at a run of A, and may stop before the 5' end."""
        rng, quirks, size = self.rng, self.rna.quirks, len(molecule)
        noise, length = self.protocol.noise, self.lengths[molecule]
        if not noise:
            return np.zeros(size, np.int64), length
        left, right = self._ragged(molecule)
        span, gene = right - left, self._genes(molecule)
        is_unspliced = self.molecules.kind[molecule] >= Kind.UNSPLICED
        is_inner = is_unspliced | (rng.random(size) < 0.1 * noise * quirks.factor(gene, "A", 0.8))
        anywhere = (rng.random(size) * span).astype(np.int64)
        cell = anywhere // 700
        a_run = ((cell + quirks.uniform(gene * 4096 + cell, "A run")) * 700).astype(np.int64)
        lost = np.where(rng.random(size) < 0.6, a_run + rng.integers(0, 6, size), anywhere)
        lost = np.where(is_inner & (lost < span - 150), lost, 0)
        reach = self._reach / noise * quirks.factor(gene, "reach", 0.4)
        copied = 150 + np.minimum(rng.exponential(reach), 1e7).astype(np.int64)
        stall = quirks.distance(gene * 4 + rng.integers(0, 3, size), "stall", 300, 5000)
        stalls = rng.random(size) < 0.15 * noise
        copied = np.where(stalls, np.minimum(copied, stall + rng.integers(0, 12, size)), copied)
        copied = np.minimum(np.where(is_unspliced, np.minimum(copied, 15_000), copied), span - lost)
        begin = np.where(self.molecules.reverse[molecule], left + lost, right - lost - copied)
        return begin, begin + copied

    def _ragged(self, molecule: Ints) -> tuple[Ints, Ints]:
        """Where each copy really starts and ends: around a point that is near the annotated one."""
        rng, quirks, size = self.rng, self.rna.quirks, len(molecule)
        length, reverse = self.lengths[molecule], self.molecules.reverse[molecule]
        transcript, scale = self.molecules.transcript[molecule], min(self.protocol.noise, 2)
        ends = []
        for topic, spread, most in (("5'", 14, 150), ("3'", 5, 600)):
            usual = quirks.distance(transcript, topic, 1, most) - 1
            usual = np.where(quirks.uniform(transcript, f"{topic} side") < 0.3, -usual // 2, usual)
            usual *= rng.random(size) < 0.8
            inward = scale * (usual + rng.laplace(0, spread, size))
            ends.append(np.minimum(inward, length // 5).astype(np.int64))
        return np.where(reverse, ends[1], ends[0]), length - np.where(reverse, ends[0], ends[1])

    def _genes(self, molecule: Ints) -> Ints:
        return self.rna.gene[self.molecules.transcript[molecule]]
