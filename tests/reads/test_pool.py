"""Samples that share their graphs."""

import json
import random
import resource
import tracemalloc

import numpy as np
import polars as pl
import pysam
import pytest
from polars.testing import assert_frame_equal

import flowbatch as fb
from flowbatch.formats.report import Report
from flowbatch.kernels.reads.layout import LEFT, N_JOINED, Alignments
from flowbatch.reads import bundles
from flowbatch.reads.axis import Axis
from flowbatch.reads.sources import merging
from tests.reads.alignments import (
    CHROMS,
    GENE,
    INTRONS,
    gtf,
    moved,
    pair,
    read,
    tiled,
    write,
)

KEYS = {"edges": ["src", "dst"], "nodes": ["node"], "fragments": ["fragment", "nodes"]}
ADDITIVE = ["flow", "flow_5p", "flow_3p", "antisense", "read_starts", "read_ends"]


@pytest.fixture
def pool(load, tmp_path):
    """Pools samples that are given as lines of SAM."""

    def call(samples, **options):
        files = [write(tmp_path / f"{name}.bam", lines) for name, lines in samples.items()]
        return load(files, pool=True, **options)

    return call


def dealt(source, folder, n_samples):
    """A file's fragments dealt out unevenly, and with the @SQ lines of some samples reversed."""
    rng, owners, samples = random.Random(0), {}, [[] for _ in range(n_samples)]
    with pysam.AlignmentFile(str(source)) as file:
        chroms = list(zip(file.references, file.lengths, strict=True))
        for record in file:
            owner = owners.setdefault(record.query_name, int(rng.random() ** 0.1 * n_samples))
            samples[owner].append(record.to_string())
    return [
        write(folder / f"s{number}.bam", lines, dict(chroms[:: -1 if number % 2 else 1]))
        for number, lines in enumerate(samples)
    ]


def flows(found, sample, table="edges", **where):
    return found[table].filter(sample=sample, **where)["flow"].to_list()


@pytest.mark.filterwarnings("ignore:.* without flow counted as absent")
@pytest.mark.parametrize("guided", [False, True])
def test_the_samples_add_up_to_the_merged_file(load, simulated, tmp_path, guided):
    source, options = simulated / "sim/reads.bam", {"guide": simulated / "g.gtf"} if guided else {}
    merged, found = load(source, **options), load(dealt(source, tmp_path, 4), pool=True, **options)
    present = found["nodes"].select("sample", "gene").unique()
    assert len(merged.genes) < present.height < 4 * len(merged.genes)
    for name, key in KEYS.items():
        expected, rows, key = merged[name], found[name], ["gene", *key]
        if name == "fragments":
            expected, rows = (
                t.with_columns(pl.col("multi") * pl.col("count")) for t in (expected, rows)
            )
        else:
            assert rows.height == present.join(expected, "gene").height
        summed = [
            c
            for c in rows.columns
            if c in ADDITIVE or (name == "fragments" and c not in ["sample", *key])
        ]
        same = [column for column in expected.columns if column not in summed]
        totals = rows.group_by(same).agg(pl.col(summed).sum()).select(expected.columns)
        assert_frame_equal(totals.sort(key), expected.sort(key), rel_tol=1e-9)
    if guided:
        expected = present.join(merged["guide"], "gene")
        assert_frame_equal(*(t.sort("sample", "gene", "path") for t in (found["guide"], expected)))
    fb.decompose(found.folder, output=tmp_path / "out", noise="correct", method="greedy-width")
    assert fb.check(found.folder, tmp_path / "out").ok


def test_order_threads_and_batches_change_nothing(load, simulated, tmp_path, monkeypatch):
    files = dealt(simulated / "sim/reads.bam", tmp_path, 4)
    expected = load(files, pool=True, workers=1)
    monkeypatch.setattr(merging, "PAGE", 7)
    monkeypatch.setattr(merging, "STEP", 50)
    for limit, size in {"BATCH_BUNDLES": 8, "BATCH_BLOCKS": 700}.items():
        monkeypatch.setattr(bundles, limit, size)
        assert load(files[::-1], pool=True, workers=3).same_as(expected)


def test_a_sample_has_its_own_flows_in_all_rows_of_its_genes(pool):
    other = tiled(moved(GENE, 9000))
    found = pool({"a": tiled(), "b": tiled([GENE[0], GENE[2]], step=10), "c": other, "d": []})
    assert found["nodes"]["gene", "sample"].unique(maintain_order=True).rows() == [
        ("chr1:1000-3400:+", "a"),
        ("chr1:1000-3400:+", "b"),
        ("chr1:10000-12400:+", "c"),
    ]
    assert flows(found, "a", kind="junction") == [19, 0, 19]
    assert flows(found, "b", kind="junction") == [0, 9, 0]
    assert flows(found, "a", "nodes", start=2000) == [20]
    assert flows(found, "b", "nodes", start=2000) == [0]
    for row, node in ((0, 1), (-1, 3)):
        ends, depths = (
            [flows(found, s)[row] for s in "ab"],
            [flows(found, s, "nodes", node=node)[0] for s in "ab"],
        )
        assert ends[0] / ends[1] == pytest.approx(depths[0] / depths[1])
    notes = json.loads((found.folder / "run.json").read_text())["notes"]
    assert notes["pooled"]
    counts = {name: sample["fragments"] for name, sample in notes["samples"].items()}
    assert counts == {"a": 161, "b": 61, "c": 161, "d": 0}


def test_mates_meet_over_another_samples_junction_and_never_across_samples(pool):
    exons = [(1000, 1300), (9000, 9300)]
    mates = pair([(1100, 1200)], [(9100, 9200)])
    found = pool({"a": tiled(exons), "b": mates, "c": mates[:1], "d": mates[1:]})
    rows = found["fragments"].filter(pl.col("sample") != "a")
    assert rows["sample", "nodes", "count"].rows() == [
        ("b", [1], 1),
        ("b", [2], 1),
        ("c", [1], 1),
        ("d", [2], 1),
    ]


def test_each_sample_keeps_its_library(pool):
    near = moved(GENE, 9000)
    samples = {
        "forward": tiled(flags=[0]) + tiled(near, 20, None, [16]),
        "reverse": tiled(flags=[16]) + tiled(near, 10, None, [0]),
        "unstranded": tiled() + tiled(near, 1, None, [0]) + tiled(step=1),
    }
    found = pool(samples)
    notes = json.loads((found.folder / "run.json").read_text())["notes"]["samples"]
    assert {name: notes[name]["library"] for name in samples} == {name: name for name in samples}
    assert found.strands == ["+", "-"]
    depths = [flows(found, name, "nodes", start=11_000) for name in samples]
    assert depths == [[5], [10], [100]]


def test_depth_on_the_other_strand_is_the_samples_own(pool):
    found = pool({"a": tiled(flags=[0]), "b": tiled(moved(GENE, 10), 10, "-", [16])})
    middle = found["nodes"].filter(start=2000)
    assert middle["sample", "flow", "antisense"].rows() == [("a", 20, 0), ("b", 0, 9.5)]


def test_long_reads_land_on_the_junctions_of_short_ones(load, pool):
    shifted = [read([(1000, 1304), (2004, 2200), GENE[2]], 0, "ts:A:+") for _ in range(6)]
    assert (1304, 2004) in load(shifted).junctions
    found = pool({"long": shifted, "short": tiled()})
    assert set(found.junctions) == INTRONS
    assert flows(found, "long", kind="junction") == [6, 6]
    assert found["fragments"].filter(sample="long")["nodes", "count"].rows() == [([1, 2, 3], 6)]
    close = tiled([GENE[0], (2003, 2200), GENE[2]], step=25)
    assert (1300, 2003) in pool({"long": shifted, "short": tiled(step=2) + close}).junctions


def test_chromosomes_are_matched_by_name(load, tmp_path):
    one = write(tmp_path / "a.bam", tiled())
    lines = tiled(chrom="1") + tiled(chrom="X")
    two = write(tmp_path / "b.sam", lines, {"X": 9000, "1": CHROMS["chr1"]})
    found = load([two, one], pool=True, guide=gtf(tmp_path / "g.gtf", {"T": GENE}))
    assert found.genes == ["chr1:1000-3400:+", "X:1000-3400:+"]
    assert found["guide"]["sample", "transcript"].rows() == [("a", "T"), ("b", "T")]


def test_what_cannot_be_pooled_is_refused(load, tmp_path):
    one = write(tmp_path / "a.bam", tiled())
    cases = {"4,000 bases.*one assembly": {"chr1": 4000}, "share no chromosome": {"T1": 4000}}
    for message, chroms in cases.items():
        with pytest.raises(fb.InputError, match=message):
            load([one, write(tmp_path / "b.bam", [], chroms)], pool=True)
    (tmp_path / "b.SJ.out.tab").write_text("chr1\t1301\t2000\t1\t1\t0\t9\t0\t50\n")
    (tmp_path / "b.bg").write_text("chr1\t1000\t1300\t9\n")
    with pytest.raises(fb.UsageError, match="needs each sample's alignments"):
        load([one, tmp_path / "b.SJ.out.tab", tmp_path / "b.bg"], pool=True)
    with pytest.raises(fb.UsageError, match=r"pool.* needs alignments"):
        load(gtf(tmp_path / "g.gtf", {"T": GENE}), pool=True)


def test_one_sample_or_no_reads_make_a_pool_too(load, pool):
    assert pool({"a": tiled()}).same_as(load(tiled()))
    empty = pool({"a": [], "b": []})
    assert empty["edges"].is_empty()
    assert empty["edges"].columns == pool({"a": tiled(), "b": []})["edges"].columns


def test_more_samples_than_open_files(cli, tmp_path):
    content = write(tmp_path / "0.bam", tiled(step=20)).read_bytes()
    for number in range(150):
        (tmp_path / f"{number}.bam").write_bytes(content)
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (100, limits[1]))
    try:
        assert cli("import", tmp_path / "*.bam", "--pool", "-o", tmp_path / "out").status == 0
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    junctions = pl.read_parquet(tmp_path / "out/edges").filter(kind="junction")
    assert junctions["flow"].to_list() == [4] * 300


def test_a_junction_has_a_samples_reads_even_if_they_are_placed_elsewhere(pool):
    """The stray read has most of its bases in a gene on the other strand."""
    stray = read([(1280, 1300), (2000, 2020), (4000, 4060)], 0, "XS:A:-")
    others = tiled([(2000, 2020), (4000, 4400)], 1, "-", length=40)
    found = pool(
        {"a": tiled() + others + tiled([(1950, 2020), (4000, 4400)], 1, "-"), "b": [stray]}
    )
    first = found["edges"].filter(pl.col("gene").str.ends_with("+"), kind="junction")
    assert first.group_by("sample", maintain_order=True).first()["sample", "flow"].rows() == [
        ("a", 19),
        ("b", 1),
    ]


def test_real_samples_give_the_graphs_of_their_merged_file(load, data, tmp_path):
    files = sorted((data / "reads/airway_chr1").glob("*.bam"))
    pysam.merge(str(tmp_path / "all.bam"), *map(str, files))
    merged, found = load(tmp_path / "all.bam"), load(files, pool=True)
    assert found.places == merged.places
    junctions = found["edges"].filter(kind="junction")
    assert (junctions["flow"] == junctions["flow"].round()).all()
    assert junctions["flow"].sum() == sum(merged.junctions.values())


def test_bed12_pools_with_a_bam_and_a_region_holds_for_all(load, tmp_path):
    line = "{}\t1000\t3400\tread\t60\t+\t1000\t3400\t0\t3\t300,200,400\t0,1000,2000\n"
    (tmp_path / "a.bed").write_text(line.format("chr2") * 2 + line.format("chr3") * 2)
    lines = [read(GENE, chrom=chrom) for chrom in ("chr1", "chr2") for _ in range(3)]
    files = [tmp_path / "a.bed", write(tmp_path / "b.bam", lines)]
    found = load(files, pool=True, reads="long")
    assert [gene[:4] for gene in found.genes] == ["chr2", "chr3", "chr1"]
    found = load(files, pool=True, reads="long", region="chr2")
    assert found["fragments"]["sample", "count"].rows() == [("a", 2), ("b", 3)]


def test_merging_ten_times_the_samples_takes_no_more_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(merging, "STEP", 1 << 13)
    rng, axis, peaks = np.random.default_rng(0), Axis(tmp_path, ["chr1"]), []
    for n_samples in (2, 20, 200):
        merge, given = merging.Merge(tmp_path, Report(), n_samples), []
        for _ in range(n_samples):
            rows = np.ones((2000, N_JOINED), np.int64)
            rows[:, LEFT] = left = np.sort(rng.integers(0, 10**6, len(rows)))
            merge.add(axis, [Alignments(rows, np.column_stack([left, left + 50, 0 * left]))])
            given.append(left)
        expected, at = np.sort(np.concatenate(given)), 0
        tracemalloc.start()
        for rows, _ in merge:
            assert np.array_equal(rows[:, LEFT], expected[at : (at := at + len(rows))])
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert at == len(expected)
    assert peaks[2] < 1.5 * peaks[1]
