"""Every fragment is found once, whatever records it has."""

import io
import random
import sys
from collections import Counter, defaultdict

import numpy as np
import pysam
import pytest

from flowbatch.kernels.reads import names
from flowbatch.reads import bundles, ledger, library, regions
from flowbatch.tables import sorting
from flowbatch.tables.writer import TableWriter
from tests.reads.alignments import GENE, moved, pair, read, stretch, tiled, write

LOCI = [("chr1", moved(GENE, by)) for by in (0, 3200, 50_000, 900_000)] + [("chr2", GENE)]
SECONDARY, FAILED, DUPLICATE, SUPPLEMENTARY = 0x100, 0x200, 0x400, 0x800


def somewhere(rng):
    if rng.random() < 0.1:
        return "chr1", [(at := rng.randrange(60_000), at + 60)]
    chrom, exons = rng.choice(LOCI)
    return chrom, stretch(exons, rng.randrange(840), 60)


def records_of(rng, name):
    """One fragment with any flags, whose mates lie anywhere, and may be unmapped or missing."""
    n_mates, n_hits = rng.choice([1, 2, 2]), rng.choice([1, 1, 1, 2, 3])
    marks, lines = rng.choice([0, 0, 0, 0, DUPLICATE, FAILED]), []
    tags = "XS:A:+" + f" NH:i:{n_hits}" * (rng.random() < 0.8)
    for kind in [0, *[SECONDARY] * (n_hits - 1), *[SUPPLEMENTARY] * (rng.random() < 0.1)]:
        places = [somewhere(rng) for _ in range(n_mates)]
        if n_mates == 2 and rng.random() < 0.7:
            chrom, exons = rng.choice(LOCI)
            start = rng.randrange(600)
            places = [(chrom, stretch(exons, start + n, 60)) for n in (0, rng.randrange(200))]
        unmapped = rng.choice([None] * 8 + [0, 1])
        for mate, (chrom, blocks) in enumerate(places):
            flag, other = kind | marks | 16 * mate | 4 * (unmapped == mate), ("*", -1)
            if n_mates == 2:
                flag |= 1 | 64 << mate | 8 * (unmapped == 1 - mate)
                other = places[1 - mate][0], places[1 - mate][1][0][0]
            flag ^= DUPLICATE * (rng.random() < 0.03)
            cigar = "30M3000000N30M" if rng.random() < 0.02 else None
            if rng.random() > 0.1:
                lines.append(read(blocks, flag, tags, chrom, name, other, cigar))
    return lines


def generated(seed, size=600):
    rng = random.Random(seed)
    return [line for number in range(size) for line in records_of(rng, f"read{number}")]


def by_name(path, region=None):
    """The mapped records of each name."""
    found = {}
    with pysam.AlignmentFile(path) as file:
        for record in file.fetch(region=region) if region else file:
            if not record.is_unmapped:
                found.setdefault(record.query_name, []).append(record)
    return found


def without_usable_record(names, duplicates):
    """The definition of the fates of whole fragments."""

    def fate(record):
        reasons = {
            "secondary_only": record.is_secondary,
            "supplementary_only": record.is_supplementary,
            "failed_qc": record.is_qcfail,
            "duplicate": record.is_duplicate and duplicates == "skip",
            "unusable_alignment": record.reference_length > 2_000_000,
        }
        return next((reason for reason, holds in reasons.items() if holds), None)

    order = ["duplicate", "failed_qc", "unusable_alignment", "secondary_only", "supplementary_only"]
    fates = (set(map(fate, records)) for records in names.values())
    return Counter(min(own, key=order.index) for own in fates if None not in own)


@pytest.mark.parametrize("seed", range(6))
def test_fates_add_up_to_the_names(seed, load, tmp_path, monkeypatch):
    bam, duplicates = write(tmp_path / "a.bam", generated(seed)), ["count", "skip"][seed % 2]
    region = "chr1:2100-50000" if seed > 3 else None
    whole = load(bam, duplicates=duplicates, region=region)
    pysam.index(str(bam))
    names, fates = by_name(bam, region), whole.notes["fates"]
    assert sum(fates.values()) == len(names) == whole.notes["fragments"]
    assert fates["in_graphs"] == whole.n_fragments and min(fates.values()) > 0
    for fate, size in without_usable_record(names, duplicates).items():
        halves = fate in ("duplicate", "failed_qc", "unusable_alignment")  # Of other pairs too.
        assert size <= fates[fate] <= size + 40 * halves
    assert ("duplicate" in fates) == (duplicates == "skip")
    monkeypatch.setattr(regions.Reading, "_cuts", lambda *_: [2100, 40_000, 901_000, 1 << 32])
    monkeypatch.setattr(ledger, "PART_ENTRIES", 50)
    monkeypatch.setattr(sorting, "RUN_BYTES", 2000)
    monkeypatch.setattr(sorting, "PAGE_BYTES", 100)
    monkeypatch.setattr(bundles, "BATCH_BLOCKS", 30)
    monkeypatch.setattr("flowbatch.reads.sources.bam.CHUNK", 2000)
    assert load(bam, duplicates=duplicates, region=region, batch_rows=1).notes == whole.notes


def test_each_sample_of_a_pool_has_its_own(load, tmp_path):
    bams = [write(tmp_path / f"{seed}.bam", generated(seed, 300)) for seed in range(3)]
    samples = load(bams, pool=True).samples
    assert [sum(samples[bam.stem]["fates"].values()) for bam in bams] == [
        len(by_name(bam)) for bam in bams
    ]


def test_marked_duplicates(load):
    lines = tiled(step=1, flags=(0, DUPLICATE, DUPLICATE | 16))
    assert load(lines).notes["fates"] == {"in_graphs": 801}
    assert load(lines, duplicates="skip").notes["fates"] == {"in_graphs": 267, "duplicate": 534}


def pairs_on(exons, **keywords):
    return [
        pair(stretch(exons, at, 50), stretch(exons, at + 200, 50), "XS:A:+", **keywords)
        for at in range(600)
    ]


@pytest.mark.parametrize("n_loci", [2, 4])
@pytest.mark.parametrize("is_seen_at_once", [True, False])
def test_several_primaries(n_loci, is_seen_at_once, load, monkeypatch):
    if not is_seen_at_once:
        monkeypatch.setattr(library, "SPLICED_SAMPLE", 20)
    lines = [
        "\t".join([f"r{number}", line.partition("\t")[2], f"NH:i:{n_loci}"])
        for locus in range(n_loci)
        for number, mates in enumerate(pairs_on(moved(GENE, 10_000 * locus)))
        for line in mates
    ]
    found = load(lines)
    assert found.notes["fates"] == {"in_graphs": 600} and len(found.genes) == n_loci
    assert "several primary" in found.notices


def test_a_pipe_says_when_names_repeat(load, tmp_path, monkeypatch):
    lines = [read([(at, at + 99)], name=f"r{at % 300}") for at in range(600)]
    content = write(tmp_path / "a.bam", lines).read_bytes()
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    found = load("-")
    assert found.notes["fates"] == {"in_graphs": 600} and "300 primary alignments" in found.notices


@pytest.mark.parametrize("mate", [0, 1])
@pytest.mark.parametrize("intron", [300, 40_000])
def test_one_mate_was_filtered_out(mate, intron, load):
    pairs = pairs_on([(1000, 1400), (1400 + intron, 1900 + intron)])
    assert load([mates[mate] for mates in pairs]).notes["fates"] == {"in_graphs": 600}
    some = [line for at, mates in enumerate(pairs) for line in (mates if at % 2 else [mates[mate]])]
    assert load(some).notes["fates"] == {"in_graphs": 600}


def test_a_far_mate_that_is_missing(load):
    lines = [line for mates in pairs_on(GENE) for line in mates]
    lines += [read([(1100, 1150)], 65, mate=("chr2", 500)) for _ in range(10)]
    assert load(lines).notes["fates"] == {"in_graphs": 605, "mate_missing": 5}


def test_a_record_that_is_there_twice_counts_once(load, tmp_path, monkeypatch):
    lines = [line for mates in pairs_on(GENE) for line in mates]
    lines += [read([(1000, 1100)]) for _ in range(500)]
    once = load(lines)
    monkeypatch.setattr("flowbatch.reads.sources.bam.CHUNK", 2000)
    again = load(write(tmp_path / "a.bam", lines + lines[::3] + lines[::30], repeats=True))
    assert again.same_as(once) and again.notes == once.notes
    assert again.skipped("repeat") == len(lines[::3] + lines[::30])


def test_reads_without_names_are_all_counted(load, tmp_path):
    bam = write(tmp_path / "a.bam", tiled(name="*") * 2, repeats=True)
    assert load(bam).notes["fates"] == {"in_graphs": 2 * len(tiled())}


def test_mates_that_misstate_each_others_place_are_one_fragment(load, monkeypatch):
    rng, lines = random.Random(1), []
    for mates in pairs_on(GENE):
        for fields in (line.split("\t") for line in mates):
            lines.append("\t".join([*fields[:7], str(rng.randint(900, 5000)), *fields[8:]]))
    monkeypatch.setattr("flowbatch.reads.sources.bam.CHUNK", 2000)
    monkeypatch.setattr(bundles, "BATCH_BLOCKS", 30)
    assert load(lines).same_as(load([line for mates in pairs_on(GENE) for line in mates]))


@pytest.mark.parametrize(("step", "first_cut"), [(150, 15_001), (30, 6001)])
def test_a_bundle_that_is_too_wide_is_cut(step, first_cut, load, monkeypatch):
    """Where no read lies across, or else when it is twice too wide."""
    monkeypatch.setattr(bundles, "BUNDLE_STARTS", 100)
    lines = [read([(at, at + 100)]) for at in range(0, 60_000, step) for _ in range(8)]
    found = load(lines)
    assert f"cut at chr1:{first_cut}." in found.notices
    assert sum(found.notes["fates"].values()) == len(lines)
    assert all(end - start < 15_200 for start, end in found.spans)
    monkeypatch.setattr("flowbatch.reads.sources.bam.CHUNK", 2000)
    monkeypatch.setattr(bundles, "BATCH_BLOCKS", 30)
    assert load(lines).same_as(found)


def test_a_mate_whose_partner_is_primary_elsewhere(load):
    """HISAT2 then calls the mate unmapped in the partner's primary record."""
    lines = [line for mates in pairs_on(GENE) for line in mates]
    for name in "abc":
        lines.append(read([(3100, 3150)], 73, "NH:i:2", name=name))
        lines.append(read([(1000, 1050)], 355, "NH:i:2", name=name, mate=("=", 1100)))
    lines += [read([(1100, 1150)], 147, "NH:i:1", name=name, mate=("=", 1000)) for name in "ab"]
    assert load(lines).notes["fates"] == {"in_graphs": 602, "ambiguous_pair": 1}


def test_mates_that_call_each_other_unmapped_are_one_fragment(load):
    lines = [line for at in range(50) for line in pair([(at, at + 90)], [(at + 7, at + 99)])]
    lines = [line.replace("\t99\t", "\t105\t", 1).replace("\t147\t", "\t153\t") for line in lines]
    assert sum(load(lines).notes["fates"].values()) == 50


@pytest.mark.parametrize("n_samples", [1, 5])
def test_names_add_up_wherever_parts_and_pages_cut_them(tmp_path, monkeypatch, n_samples):
    monkeypatch.setattr(ledger, "PART_ENTRIES", 100)
    monkeypatch.setattr(ledger, "_RUN_BYTES", 3000)
    monkeypatch.setattr(sorting, "RUN_BYTES", 2000)
    monkeypatch.setattr(sorting, "PAGE_BYTES", 16)
    rng, writer, given = random.Random(1), TableWriter(tmp_path), defaultdict(list)
    book = ledger.Ledger(writer, n_samples > 1)
    for _ in range(700):
        sample, name = rng.randrange(n_samples), rng.randrange(60)
        kind, units = rng.choice([(names.DUPLICATE, 0), (names.HALVED, 128), (names.UNIQUE, 256)])
        given[sample, name].append((kind, units))
        book.add(np.array([name << names.NAME_SHIFT | kind << names.KIND_SHIFT | units]), sample)
    book.flush()
    expected = np.zeros((n_samples, names.N_SUMS), np.int64)
    for (sample, _), entries in given.items():
        units = sum(units for _, units in entries)
        size = max(1, -(-units // 256))
        expected[sample, [names.FRAGMENTS, names.REPEATS]] += size, size - 1
        expected[sample, min(entries)[0]] += 256 * size - units
    parts = [writer.staged(ledger.TABLE, index) for index in range(writer.n_parts[ledger.TABLE])]
    assert np.array_equal(ledger.name_sums(parts, n_samples, tmp_path, 2), expected)
