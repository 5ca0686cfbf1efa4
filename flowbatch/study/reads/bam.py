"""Alignments in any order to a sorted BAM file, by way of sorted runs on disk."""

import struct
from collections.abc import Iterable, Iterator
from itertools import pairwise
from pathlib import Path
from typing import BinaryIO

import deflate
import numpy as np

from flowbatch.kernels.bam_records import (
    BYTES_PER_BASE,
    BYTES_PER_RECORD,
    Field,
    Instrument,
    encode_records,
)
from flowbatch.study.reads.aligner import Alignments
from flowbatch.study.reads.genome import Blocks, Genome, Ints
from flowbatch.study.reads.sequencing import Protocol

WINDOW = 1 << 17
"""About how many records are sorted at a time."""

_SAMPLED = 128
_TIE_BITS = 20
_BASES_AT_A_TIME = 1 << 22
_BLOCK = 0xFF00
_LEVEL = 2
_BLOCK_START = bytes.fromhex("1f8b08040000000000ff060042430200")
_END_OF_FILE = _BLOCK_START + bytes.fromhex("1b0003000000000000000000")


def write_bam(
    file: Path,
    parts: Iterable[Alignments],
    genome: Genome,
    protocol: Protocol,
    rng: np.random.Generator,
) -> int:
    """Sort, encode and compress the records. Gives their number."""
    instrument, total = _instrument(protocol, rng), 0
    loaded, bases = -1, np.zeros(0, np.uint8)
    with file.open("wb") as stream, file.with_suffix(".runs").open("w+b") as spill:
        _compress(stream, _header(genome))
        for window in _sorted_windows(parts, spill):
            blocks, total = window.blocks, total + len(window.fields)
            chromosome = genome.chromosome(blocks.start[blocks.first])
            sizes = blocks.lengths + window.fields[:, Field.LEFT_CLIP : Field.RIGHT_CLIP + 1].sum(1)
            group = chromosome + np.cumsum(sizes) // _BASES_AT_A_TIME
            for rows in np.split(np.arange(len(group)), np.flatnonzero(np.diff(group)) + 1):
                if loaded != chromosome[rows[0]]:
                    loaded = int(chromosome[rows[0]])
                    bases = genome.bases(loaded)
                fields, here = window.take(rows)
                origin, longest = genome.bounds[loaded], int(sizes[rows].max())
                room = BYTES_PER_BASE * sizes[rows].sum() + BYTES_PER_RECORD * len(rows)
                out, ends = np.empty(room, np.uint8), np.empty(len(rows), np.int64)
                workspace = np.empty(5 * longest + 2, np.uint8), np.empty(3 * longest + 4, np.int64)
                places = here.start - origin, here.end - origin, here.offsets
                seed = int(rng.integers(1 << 32))
                encode_records(
                    fields, *places, loaded, bases, instrument, seed, *workspace, out, ends
                )
                _compress(stream, out[: ends[-1]].data, ends)
        stream.write(_END_OF_FILE)
    file.with_suffix(".runs").unlink()
    return total


def write_fasta(file: Path, genome: Genome) -> None:
    """Write the genome with bgzip's compression, which `samtools faidx` can index."""
    with file.open("wb") as stream:
        for text in genome.fasta():
            _compress(stream, text, level=1)
        stream.write(_END_OF_FILE)


def _header(genome: Genome) -> bytes:
    sequences = list(zip(genome.names, genome.lengths, strict=True))
    lines = ["@HD\tVN:1.6\tSO:coordinate", *(f"@SQ\tSN:{name}\tLN:{n}" for name, n in sequences)]
    text = "\n".join([*lines, "@PG\tID:flowbatch\tPN:flowbatch\n"]).encode()
    parts = [b"BAM\1", struct.pack("<i", len(text)), text, struct.pack("<i", len(sequences))]
    for name, length in sequences:
        spelled = name.encode() + b"\0"
        parts += [struct.pack("<i", len(spelled)), spelled, struct.pack("<i", length)]
    return b"".join(parts)


def _instrument(protocol: Protocol, rng: np.random.Generator) -> Instrument:
    size = 1 << 20
    if protocol.is_nanopore:
        errors = rng.uniform(0.025, 0.06), 0.25, 0.4
        qualities = np.repeat(rng.normal(18, 6, size // 4), 4) + rng.normal(0, 3, size)
    elif protocol.is_long:
        errors = rng.uniform(0.001, 0.004), 0.35, 0.35
        qualities = np.where(rng.random(size) < 0.8, 93, rng.integers(10, 93, size))
    else:
        errors = rng.uniform(0.002, 0.006), 0.015, 0.03
        steps = rng.geometric(0.55, size) - 1
        bins = np.array([37, 40, 33, 27, 22, 15, 6])[np.minimum(steps, 6)]
        qualities = np.repeat(bins, rng.geometric(np.where(steps < 2, 0.2, 0.8)))[:size]
    return Instrument(
        min(errors[0] * protocol.noise, 0.2),
        *errors[1:],
        protocol.is_long and not protocol.is_nanopore,
        int.from_bytes(b"ts" if protocol.is_long else b"XS", "little"),
        np.clip(qualities, 2, 93).astype(np.uint8),
    )


def _compress(
    stream: BinaryIO, data: bytes | memoryview, ends: Ints | None = None, level: int = _LEVEL
) -> None:
    """Write BGZF blocks. As in htslib, one ends where a record does, unless that is too long."""
    at = 0
    while at < len(data):
        stop = min(at + _BLOCK, len(data))
        if ends is not None and at < (whole := ends[ends.searchsorted(stop, "right") - 1]) <= stop:
            stop = int(whole)
        piece, at = data[at:stop], stop
        packed = deflate.deflate_compress(piece, level)
        stream.write(_BLOCK_START + struct.pack("<H", len(packed) + 25) + packed)
        stream.write(struct.pack("<II", deflate.crc32(piece), len(piece)))


def _keys(records: Alignments) -> Ints:
    """By place, then by name, so that even a pile on one base can be cut into windows."""
    start = records.blocks.start[records.blocks.first]
    return start << _TIE_BITS | records.fields[:, Field.NAME] * 2654435761 % (1 << _TIE_BITS)


def _sorted_windows(parts: Iterable[Alignments], spill: BinaryIO) -> Iterator[Alignments]:
    def read(origin: int, begin: int, end: int, width: int = 1) -> Ints:
        spill.seek(origin + 8 * width * begin)
        return np.frombuffer(spill.read(8 * width * (end - begin)), np.int64)

    runs, sampled = [], [np.zeros(0, np.int64)]
    for part in parts:
        keys = _keys(part)
        order = np.argsort(keys, kind="stable")
        fields, blocks = part.take(order)
        origins = []
        for array in (keys[order], fields, blocks.offsets, blocks.start, blocks.end):
            origins.append(spill.tell())
            spill.write(array.tobytes())
        runs.append((len(keys), origins))
        sampled.append(keys[order[::_SAMPLED]])
    step = max(WINDOW // _SAMPLED, 1)
    limits = np.append(np.sort(np.concatenate(sampled))[::step], np.iinfo(np.int64).max)
    cuts = np.array([np.searchsorted(read(at[0], 0, size), limits) for size, at in runs])
    for begins, ends in pairwise(cuts.T):
        rows, pieces = [], []
        for run in np.flatnonzero(begins < ends):
            at, begin, end = runs[run][1], begins[run], ends[run]
            rows.append(read(at[1], begin, end, len(Field)).reshape(-1, len(Field)))
            offsets = read(at[2], begin, end + 1)
            start, stop = (read(origin, offsets[0], offsets[-1]) for origin in at[3:])
            pieces.append(Blocks(start, stop, offsets - offsets[0]))
        if rows:
            window = Alignments(np.concatenate(rows), Blocks.concat(pieces))
            yield window.take(np.argsort(_keys(window), kind="stable"))
