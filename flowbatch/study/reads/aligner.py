"""From reads to alignments, with the mistakes that spliced aligners make."""

from typing import NamedTuple

import numpy as np

from flowbatch.kernels.bam_records import LONGEST_DELETION, Field
from flowbatch.study.reads.genome import Blocks, Ints, Mask
from flowbatch.study.reads.rna import Kind
from flowbatch.study.reads.sequencing import Inserts, Sequencer
from flowbatch.tables.columns import ranges

_PAIRED, _PROPER, _LONE, _REVERSE, _MATE_REVERSE, _FIRST, _SECOND = 1, 2, 8, 16, 32, 64, 128
_SECONDARY, _SUPPLEMENTARY = 256, 2048
_SHORTEST_INTRON = 25


class BamRecords(NamedTuple):
    """BAM records without their bases."""

    fields: Ints
    """A row for each record, and a column for each `Field`."""
    blocks: Blocks

    def take(self, rows: Ints) -> "BamRecords":
        """These records, in this order."""
        return BamRecords(self.fields[rows], self.blocks.take(rows))


class _Hits(NamedTuple):
    """The places that fragments are aligned to. A fragment's true place is its copy 0."""

    fragment: Ints
    copy: Ints
    is_primary: Mask


class Aligner:
    """Aligns one sample's fragments. Some samples' aligners need longer anchors than others'."""

    def __init__(self, sequencer: Sequencer) -> None:
        self.protocol, self.rng = sequencer.protocol, sequencer.rng
        self.rna, self.molecules = sequencer.rna, sequencer.molecules
        self.noise, self.quirks = self.protocol.noise, self.rna.quirks
        anchors = (22, 32) if self.protocol.is_nanopore else (12, 20)
        self._anchor = self.rng.uniform(*(anchors if self.protocol.is_long else (3, 9)))
        self._repeats = self.noise * self.rng.uniform(0.05, 0.14)
        self._shifts = self.noise * self.rng.lognormal(0, 0.6)
        self._shifts *= 0.03 if self.protocol.is_nanopore else 0.001

    def align(self, fragments: Inserts, first_name: int) -> BamRecords:
        """The records of these fragments, which are named by number."""
        hits, mates = self._hits(fragments), self.protocol.mates
        of = np.repeat(hits.fragment, mates)
        molecule, flipped = fragments.molecule[of], fragments.flipped[of]
        begin, end = fragments.begin[of], fragments.end[of]
        is_right = np.tile([False, True], len(hits.copy)) if mates == 2 else flipped
        if not self.protocol.is_long:
            length = np.minimum(end - begin, self.protocol.read_length)
            begin = np.where(is_right, end - length, begin)
            end = begin + length
        blocks = self.rna.blocks(
            self.molecules.low[molecule], self.molecules.size[molecule], begin, end
        )
        fields = np.zeros((len(begin), len(Field)), np.int64)
        fields[:, Field.NAME] = first_name + of
        flag = _REVERSE * is_right + _SECONDARY * np.repeat(~hits.is_primary, mates)
        if mates == 2:
            flag += _PAIRED + np.where(is_right == flipped, _FIRST, _SECOND)
        fields[:, Field.FLAG] = flag
        reverse = self.molecules.reverse[molecule]
        if self.noise:
            blocks = self._at_copies(blocks, np.repeat(hits.copy, mates), molecule, begin)
            blocks = self._misaligned(blocks, fields, reverse)
        self._tag(fields, blocks, hits, reverse ^ (is_right & self.protocol.is_long))
        return self._placed(fields, blocks)

    def _chance(self, share: float | np.ndarray, size: int) -> Mask:
        return self.rng.random(size) < share

    def _family(self, molecule: Ints) -> Ints:
        """A number that the molecules of one gene share."""
        gene = self.rna.gene[self.molecules.transcript[molecule]]
        return np.where(self.molecules.kind[molecule] == Kind.BACKGROUND, -1 - molecule, gene)

    def _hits(self, fragments: Inserts) -> _Hits:
        """Some genes have copies elsewhere, to which parts of them align as well."""
        family, size = self._family(fragments.molecule), len(fragments.molecule)
        is_repeat = self.quirks.uniform(family, "repeat") < self._repeats
        likeness = self.quirks.uniform(family * 4096 + fragments.begin // 400, "likeness")
        is_repeat = (is_repeat & self._chance(likeness, size)) | self._chance(
            0.004 * self.noise, size
        )
        most = self.quirks.distance(family, "copies", 1, 3) ** 3
        counts = 1 + is_repeat * np.minimum(self.rng.geometric(0.45, size), most)
        fragment = np.repeat(np.arange(size), counts)
        copy = ranges(np.zeros(size, np.int64), counts)
        is_guess = self._chance(0.3 if self.protocol.is_long else 0.85, size)
        return _Hits(fragment, copy, copy == (self.rng.integers(0, counts) * is_guess)[fragment])

    def _at_copies(self, blocks: Blocks, copy: Ints, molecule: Ints, begin: Ints) -> Blocks:
        """Move reads to paralogs, or without their introns to pseudogenes. Where a copy is near,
        the aligner may also take one mate from each."""
        quirks, genome, size = self.quirks, self.rna.genome, len(copy)
        family, start = self._family(molecule), blocks.start[blocks.first]
        key = family * 16 + copy
        is_near = quirks.uniform(key, "near") < 0.55
        shift = np.where(
            is_near,
            quirks.distance(key, "near by", 8000, 600_000),
            quirks.distance(key, "far by", 1e6, max(genome.bounds[-1], 2e6)),
        )
        shift[quirks.uniform(key, "copy side") < 0.5] *= -1
        is_moved = copy > 0
        if self.protocol.mates == 2:
            is_outer = (np.arange(size) % 2 == 1) == (shift > 0)
            is_split = np.repeat(self._chance(0.25, size // 2), 2) & is_near
            is_moved &= is_outer | ~is_split
            strays = 0.001 * self.noise * quirks.factor(family, "strays", 1.5)
            is_moved |= is_outer & self._chance(strays * np.where(is_near, 1, 0.15), size)
        is_flat = is_moved & (quirks.uniform(key, "processed") < 0.5)
        is_flat &= self.molecules.kind[molecule] == Kind.TRUE
        origin = self.rna.exons.start[self.rna.exons.first][self.molecules.transcript[molecule]]
        target = (np.where(is_flat, origin + begin, start) + shift) % genome.bounds[-1]
        flat, sizes = np.flatnonzero(is_flat), blocks.sizes
        blocks.end[blocks.first[flat]] = start[flat] + blocks.lengths[flat]
        moves = np.repeat((target - start) * is_moved, sizes)
        moved = Blocks(blocks.start + moves, blocks.end + moves, blocks.offsets)
        return moved.without(ranges(blocks.first[flat] + 1, sizes[flat] - 1))

    def _misaligned(self, blocks: Blocks, fields: Ints, reverse: Mask) -> Blocks:
        if self.protocol.is_long:
            blocks = self._missed_exons(blocks)
        for clip, step in ((Field.LEFT_CLIP, 1), (Field.RIGHT_CLIP, -1)):
            clips = fields[::step, clip]
            if self.protocol.is_long:
                blocks = self._shifted_sites(blocks)
            blocks = self._lose_anchors(blocks, clips)
            blocks = self._false_junctions(blocks, reverse[::step])
            self._clip(blocks, clips)
            blocks = blocks.mirrored()
        return blocks

    def _missed_exons(self, blocks: Blocks) -> Blocks:
        """A short inner exon is left out, and often its bases lengthen the exon before it."""
        inner = np.intersect1d(blocks.before_gaps, blocks.before_gaps + 1, assume_unique=True)
        size = (blocks.end - blocks.start)[inner]
        chance = min(self.noise, 1) * 0.9 / (1 + (size / (0.85 * self._anchor)) ** 4)
        is_missed = self._chance(chance, len(inner))
        missed, size = inner[is_missed], size[is_missed]
        blocks.end[missed - 1] += size * self._chance(0.5, len(missed))
        return blocks.without(missed)

    def _shifted_sites(self, blocks: Blocks) -> Blocks:
        """Move the left ends of introns, mostly with a deletion beside them.

        A site has its own rate, and favours a few shifts.
        """
        gap, rng = blocks.before_gaps, self.rng
        gap = gap[blocks.start[gap + 1] - blocks.end[gap] > LONGEST_DELETION]
        rate = np.minimum(self._shifts * self.quirks.factor(blocks.end[gap], "shifty", 1.3), 0.55)
        gap = gap[self._chance(rate, len(gap))]
        choice = blocks.end[gap] * 64 + np.minimum(rng.geometric(0.55, len(gap)), 63)
        shift = self.quirks.distance(choice, "shift", 2, 26) - 1
        shift[self.quirks.uniform(choice, "shift side") < 0.5] *= -1
        site = blocks.end[gap] + shift
        fits = (site > blocks.start[gap] + 3) & (site < blocks.start[gap + 1] - _SHORTEST_INTRON)
        gap, site, size = gap[fits], site[fits], np.minimum(abs(shift[fits]), LONGEST_DELETION)
        blocks.end[gap] = site
        is_rough = (site - blocks.start[gap] > 50) & self._chance(0.7, len(gap))
        gap, resumed = gap[is_rough], (site - rng.integers(1, 9, len(site)))[is_rough]
        return Blocks(
            np.insert(blocks.start, gap + 1, resumed),
            np.insert(blocks.end, gap, resumed - size[is_rough]),
            blocks.offsets + np.searchsorted(gap, blocks.offsets),
        )

    def _lose_anchors(self, blocks: Blocks, clips: Ints) -> Blocks:
        """A short first block is clipped, runs on into the intron, or is put in a wrong place."""
        read = np.flatnonzero(blocks.sizes > 1)
        anchor = (blocks.end - blocks.start)[blocks.first[read]]
        # With a strong bias, the aligner also finds some junctions only from very long anchors.
        share = 0.01 * max((self.protocol.bias or 1) - 1, 0)
        is_hard = self.quirks.uniform(blocks.end[blocks.first[read]], "hard") < share
        chance = min(self.noise, 1) / (1 + (anchor / self._anchor / (1 + 7 * is_hard)) ** 4)
        is_lost = self._chance(chance, len(read))
        read, anchor = read[is_lost], anchor[is_lost]
        first, site = blocks.first[read], blocks.start[blocks.first[read] + 1]
        likeness = self.quirks.distance(site, "intron likeness", 1, 12)
        runs_on = (anchor <= likeness) & self._chance(0.8, len(read))
        is_astray = ~runs_on & (anchor >= 5) & self._chance(0.04, len(read))
        wrong = site - self.quirks.distance(site * 64 + anchor // 3, "astray", 60, 80_000)
        blocks.start[first[is_astray]] = (wrong - anchor)[is_astray]
        blocks.end[first[is_astray]] = wrong[is_astray]
        blocks.start[first + 1] -= anchor * runs_on
        clips[read] += anchor * ~(runs_on | is_astray)
        return blocks.without(first[~is_astray])

    def _false_junctions(self, blocks: Blocks, reverse: Mask) -> Blocks:
        """At some places, a read's first bases also fit far away, often on the other strand."""
        start, end = blocks.start[blocks.first], blocks.end[blocks.first]
        site = (start // 32 + 1) * 32 + 7
        is_hot = self.quirks.uniform(site, "hot") < 0.012 * self.noise
        chance = is_hot * 0.06 * self.quirks.factor(site, "heat", 1.2) + 1.5e-4 * self.noise
        is_split = self._chance(chance, len(site)) & (site < end - 20)
        read, site = np.flatnonzero(is_split), site[is_split]
        first, far = blocks.first[read], self.quirks.distance(site, "jump", 300, 500_000)
        reverse[read] ^= (self.quirks.uniform(site, "jump strand") < 0.4) & (blocks.sizes[read] < 2)
        blocks.start[first] = site
        return Blocks(
            np.insert(blocks.start, first, start[read] - far),
            np.insert(blocks.end, first, site - far),
            blocks.offsets + np.searchsorted(first, blocks.offsets),
        )

    def _clip(self, blocks: Blocks, clips: Ints) -> None:
        """Ends with errors are clipped, and so are the adapters of nanopore reads."""
        size, is_nanopore = len(clips), self.protocol.is_nanopore
        clipped = self.rng.geometric(0.15 if is_nanopore else 0.3, size)
        clipped *= self._chance((0.7 if is_nanopore else 0.06) * self.noise, size)
        clipped *= clipped < (blocks.end - blocks.start)[blocks.first] - 8
        blocks.start[blocks.first] += clipped
        clips += clipped + (self.rng.integers(20, 110, size) if is_nanopore else 0)

    def _tag(self, fields: Ints, blocks: Blocks, hits: _Hits, reverse: Mask) -> None:
        """Mapping qualities and tags: STAR's for short reads, and minimap2's for long ones."""
        protocol = self.protocol
        n_hits = np.repeat(np.bincount(hits.fragment)[hits.fragment], protocol.mates)
        if protocol.is_long:
            fields[:, Field.MAPQ] = (n_hits == 1) * 60
            fields[:, Field.MAPQ] += (n_hits > 1) * hits.is_primary * (hits.fragment % 20)
            reverse = reverse ^ self._chance(0.004 * self.noise, len(reverse))
            self._chimeras(fields, blocks.lengths, np.flatnonzero(n_hits == 1))
        else:
            fields[:, Field.MAPQ] = np.array([0, 255, 3, 1, 1, 0])[np.minimum(n_hits, 5)]
            fields[:, Field.HITS] = n_hits
            fields[:, Field.HIT] = np.repeat(hits.copy + 1, protocol.mates)
        if protocol.xs:
            fields[:, Field.STRAND] = np.where(reverse, ord("-"), ord("+")) * (blocks.sizes > 1)

    def _chimeras(self, fields: Ints, lengths: Ints, unique: Ints) -> None:
        """Two molecules in one read: the second becomes a supplementary record."""
        count = self.rng.binomial(len(unique) // 2, min(0.02 * self.noise, 1))
        main, rest = self.rng.choice(unique, (2, count), replace=False)
        fields[rest, Field.NAME] = fields[main, Field.NAME]
        fields[rest, Field.FLAG] += _SUPPLEMENTARY
        fields[main, Field.RIGHT_CLIP] += lengths[rest]
        fields[rest, Field.LEFT_CLIP] += lengths[main]

    def _placed(self, fields: Ints, blocks: Blocks) -> BamRecords:
        """Leave out the reads that fail to align or lie off a chromosome, and tell their mates."""
        genome, size = self.rna.genome, len(fields)
        start, end = blocks.start[blocks.first], blocks.end[blocks.last]
        chromosome = genome.chromosome(start)
        origin = genome.bounds[chromosome]
        is_kept = (start >= 0) & (end <= genome.bounds[chromosome + 1])
        fields[:, Field.MATE_CHROMOSOME] = fields[:, Field.MATE_START] = -1
        if self.protocol.mates == 2:
            is_kept &= ~(self._chance(0.008 * self.noise, size) & (fields[:, Field.HITS] == 1))
            mate = np.arange(size) ^ 1
            has_mate, is_beside = is_kept[mate], is_kept[mate] & (chromosome == chromosome[mate])
            mate_reverse = (fields[mate, Field.FLAG] & _REVERSE > 0) * _MATE_REVERSE
            fields[:, Field.FLAG] += np.where(has_mate, mate_reverse, _LONE) + _PROPER * is_beside
            fields[:, Field.MATE_CHROMOSOME] = np.where(has_mate, chromosome[mate], -1)
            fields[:, Field.MATE_START] = np.where(has_mate, (start - origin)[mate], -1)
            span = np.maximum(end, end[mate]) - np.minimum(start, start[mate])
            is_left = 2 * start + np.arange(size) % 2 < 2 * start[mate] + mate % 2
            fields[:, Field.SPAN] = np.where(is_left, span, -span) * is_beside
        kept = BamRecords(fields, blocks).take(np.flatnonzero(is_kept))
        if self.noise:
            _recount(kept.fields)
        return kept


def _recount(fields: Ints) -> None:
    """Give each read that has lost records a primary one, and the right `NH` and `HI`."""
    read = fields[:, Field.NAME] * 2 + (fields[:, Field.FLAG] & _SECOND > 0)
    is_extra = fields[:, Field.FLAG] & (_SECONDARY | _SUPPLEMENTARY) > 0
    order = np.argsort(read * 2 + is_extra, kind="stable")
    first = np.flatnonzero(np.diff(read[order], prepend=-1))
    fields[order[first], Field.FLAG] &= ~(_SECONDARY | _SUPPLEMENTARY)
    counts, has_tag = np.diff(first, append=len(read)), fields[order, Field.HITS] > 0
    fields[order, Field.HITS] = np.repeat(counts, counts) * has_tag
    fields[order, Field.HIT] = ranges(np.ones(len(first), np.int64), counts) * has_tag
