"""Simulated alignments, read back with pysam and held against their truth."""

import re
import shutil
import subprocess
from collections import Counter, defaultdict
from itertools import pairwise

import numpy as np
import polars as pl
import pysam
import pytest

import flowbatch as fb
from flowbatch.study.reads import bam, experiment

pytestmark = pytest.mark.filterwarnings("error")

KINDS = {
    "pairs": {},
    "single": {"single_end": True, "read_length": 50},
    "nanopore": {"reads": "long"},
    "pacbio": {"reads": "long", "platform": "pacbio"},
}


@pytest.fixture(autouse=True)
def many_runs_and_windows(monkeypatch):
    monkeypatch.setattr(experiment, "FRAGMENTS_AT_A_TIME", 700)
    monkeypatch.setattr(bam, "WINDOW", 512)


@pytest.fixture(scope="module")
def annotation(tmp_path_factory):
    """Made-up genes on both strands of three chromosomes."""
    made, file = fb.simulate(genes=30), tmp_path_factory.mktemp("annotation") / "genes.gtf"
    chrom = pl.format("c{}", pl.col("gene").rank("dense") // 12)
    tables = {name: made.scan(name) for name in ("edges", "truth", "nodes")}
    fb.export(tables | {"nodes": tables["nodes"].with_columns(chrom=chrom)}, file)
    return file


def records(file):
    with pysam.AlignmentFile(file) as stream:
        return list(stream)


def true_transcripts(dataset):
    """The chromosome, strand, set of bases and count of each."""
    nodes = {row[:2]: row[2:] for row in dataset.scan("nodes").collect().rows()}
    for row in dataset.scan("truth").collect().rows(named=True):
        places = [nodes[row["gene"], node] for node in row["nodes"]]
        bases = sorted(base for _, start, end, _ in places for base in range(start, end))
        yield places[0][0], places[0][3], bases, row


def introns(read):
    place = read.reference_start
    for operation, length in read.cigartuples:
        if operation == pysam.CREF_SKIP:
            yield read.reference_name, place, place + length
        place += length * (operation in (0, 2, 3, 7, 8))


def is_unique(read):
    return read.mapping_quality >= 60


def true_introns(dataset):
    return {
        (chrom, a + 1, b): strand
        for chrom, strand, bases, _ in true_transcripts(dataset)
        for a, b in pairwise(bases)
        if b > a + 1
    }


@pytest.mark.parametrize("library", ["forward", "reverse"])
@pytest.mark.parametrize("kind", list(KINDS)[:3])
def test_clean_reads_are_pieces_of_true_transcripts(annotation, tmp_path, kind, library):
    options = {"alignments": 1600, "noise": 0, "library": library, **KINDS[kind]}
    dataset = fb.simulate(annotation, tmp_path, **options)
    reads, fragments = records(tmp_path / "reads.bam"), defaultdict(list)
    assert len(reads) == 1600
    for read in reads:
        fragments[read.query_name].append(read)
    truth = [(*row[:2], np.array(row[2]), row[3]) for row in true_transcripts(dataset)]
    least, most = Counter(), Counter()

    def holds(bases, read):
        ours = read.get_reference_positions()
        first = 0 if kind == "nanopore" else np.searchsorted(bases, ours[0])
        return bases[first : None if kind == "nanopore" else first + len(ours)].tolist() == ours

    for mates in fragments.values():
        assert len(mates) == (2 if kind == "pairs" else 1)
        (strand,) = {"+-"[r.is_reverse ^ r.is_read2 ^ (library == "reverse")] for r in mates}
        sources = [
            row["transcript"]
            for chrom, true_strand, bases, row in truth
            if (chrom, true_strand) == (mates[0].reference_name, strand)
            and bases[0] <= mates[0].reference_start <= bases[-1]
            and all(holds(bases, read) for read in mates)
        ]
        assert sources
        most.update(sources)
        least.update(sources if len(sources) == 1 else [])
        for read in (read for read in mates if "N" in read.cigarstring):
            if kind == "nanopore":
                assert read.get_tag("ts") == "+-"[library == "reverse"]
            else:
                assert read.get_tag("XS") == strand
    assert sum(row["count"] for *_, row in truth) == len(fragments)
    assert all(least[r["transcript"]] <= r["count"] <= most[r["transcript"]] for *_, r in truth)


@pytest.mark.parametrize("noise", [1, 5])
@pytest.mark.parametrize("kind", KINDS)
def test_noisy_records_are_sound(annotation, tmp_path, kind, noise):
    size = 400 if "reads" in KINDS[kind] else 4000
    options = {"alignments": size, "noise": noise, "write_genome": True, **KINDS[kind]}
    dataset = fb.simulate(annotation, tmp_path, **options)
    reads, genome = records(tmp_path / "reads.bam"), pysam.FastaFile(tmp_path / "genome.fa.gz")
    pysam.index(str(tmp_path / "reads.bam"))
    places = [(read.reference_id, read.reference_start) for read in reads]
    assert places == sorted(places) and {chrom for chrom, _ in places} == {0, 1, 2}
    for intron, strand in true_introns(dataset).items():
        bases = genome.fetch(*intron)
        assert bases[:2] + bases[-2:] == {"+": "GTAG", "-": "CTAC"}[strand]
    by_name, sequences = defaultdict(list), {n: genome.fetch(n) for n in genome.references}
    for read in reads:
        by_name[read.query_name, read.is_read2].append(read)
        sequence, ours = sequences[read.reference_name], read.query_sequence
        assert read.infer_query_length() == len(ours) == len(read.query_qualities)
        assert re.fullmatch(r"S?[M=X]([M=X]|[IDN][M=X])*S?", re.sub(r"\d", "", read.cigarstring))
        wrong = sum(ours[a] != sequence[b] for a, b in read.get_aligned_pairs(matches_only=True))
        assert read.get_tag("NM") == wrong + sum(read.get_cigar_stats()[0][1:3])
    for (name, is_second), copies in by_name.items():
        assert sum(not (read.is_secondary or read.is_supplementary) for read in copies) == 1
        for read in copies:
            assert "reads" in KINDS[kind] or read.get_tag("NH") == len(copies)
            if read.is_paired and not read.mate_is_unmapped:
                stated = read.next_reference_id, read.next_reference_start, read.mate_is_reverse
                assert (*stated, -read.template_length) in [
                    (m.reference_id, m.reference_start, m.is_reverse, m.template_length)
                    for m in by_name[name, not is_second]
                ]


def test_short_reads_have_the_mistakes_of_an_aligner(annotation, tmp_path):
    dataset = fb.simulate(annotation, tmp_path, alignments=30_000, xs=False)
    reads, true = records(tmp_path / "reads.bam"), true_introns(dataset)
    junctions = [intron for read in reads if is_unique(read) for intron in introns(read)]
    false = [intron for intron in junctions if intron not in true]
    assert 0.002 < len(false) / len(junctions) < 0.1
    assert 0 < sum(read.is_secondary for read in reads) < len(reads) / 2
    reads = list(filter(is_unique, reads))
    exonic = {(chrom, base) for chrom, _, bases, _ in true_transcripts(dataset) for base in bases}
    pairs = Counter((r.reference_start, r.template_length) for r in reads if r.is_read1)
    shares = {
        "outside exons": sum((r.reference_name, r.reference_start) not in exonic for r in reads),
        "clipped": sum("S" in read.cigarstring for read in reads),
        "indels": sum(bool({"I", "D"} & set(read.cigarstring)) for read in reads),
        "lone": sum(read.mate_is_unmapped for read in reads),
        "duplicates": sum(pairs.values()) - len(pairs),
    }
    assert {name: n for name, n in shares.items() if not 30 < n < 9000} == {}
    assert not any(read.has_tag("XS") for read in reads)


def test_long_reads_are_truncated_shifted_and_chimeric(annotation, tmp_path):
    dataset = fb.simulate(annotation, tmp_path, alignments=2000, reads="long")
    reads, true = records(tmp_path / "reads.bam"), true_introns(dataset)
    junctions = [intron for read in reads if is_unique(read) for intron in introns(read)]
    assert 0.02 < sum(intron not in true for intron in junctions) / len(junctions) < 0.3
    whole = {
        tuple((chrom, a + 1, b) for a, b in pairwise(bases) if b > a + 1)
        for chrom, _, bases, _ in true_transcripts(dataset)
    }
    chains = [chain for read in reads if set(chain := tuple(introns(read))) <= set(true)]
    assert 0.15 < sum(chain not in whole for chain in chains) / len(chains) < 0.8
    assert 5 < sum(read.is_supplementary for read in reads) < 60


def test_a_cohort_is_seeded_and_replaced_whole(annotation, tmp_path, cli):
    first, second = tmp_path / "first", tmp_path / "second"
    for folder in (first, second):
        ran = cli("simulate", annotation, "--alignments", 500, "--samples", 2, "-o", folder)
        assert ran.status == 0
    files = [(f / f"sample{n}.bam").read_bytes() for f in (first, second) for n in (1, 2)]
    assert files[:2] == files[2:] and files[0] != files[1]
    assert fb.check(first).ok
    sums = fb.sql(
        first, "SELECT sum(count)::INT, round(sum(weight), -2) FROM truth GROUP BY sample"
    )
    assert all(150 < count <= 250 and tpm == 1e6 for count, tpm in sums.rows())
    (first / "mine.bam").write_text("mine")
    with pytest.warns(UserWarning, match=r"Ignored 1 file.*mine\.bam"):
        fb.simulate(annotation, first, alignments=10, overwrite=True)
    assert sorted(file.name for file in first.glob("*.bam")) == ["mine.bam", "reads.bam"]
    (second / "reads.bam").write_text("mine")
    with pytest.raises(fb.UsageError, match=r"did not write .*reads\.bam"):
        fb.simulate(annotation, second, alignments=10, overwrite=True)
    assert (second / "sample1.bam").read_bytes() == files[0]


def test_given_abundances_and_bases_are_used(tmp_path):
    genes, fasta = tmp_path / "genes.bed", tmp_path / "genome.fa"
    rows = [("a", 0, 400), ("b", 1000, 1400), ("c", 1500, 2000)]
    genes.write_text(
        "".join(f"k\t{a}\t{b}\t{n}\t0\t+\t0\t0\t0\t1\t{b - a}\t0\n" for n, a, b in rows)
    )
    fasta.write_text(">other\nAC\n>k one\n" + "acgtn" * 400 + "\n")
    (tmp_path / "x y.tsv").write_text("a\t9\nb\t1\nc\t0\n")
    (tmp_path / "w.tsv").write_text("c\t4\n")
    options = {"abundance": [tmp_path / "x y.tsv", tmp_path / "w.tsv"], "genome": fasta}
    dataset = fb.simulate(genes, tmp_path / "out", alignments=4000, noise=0, **options)
    truth = dataset.scan("truth").collect()
    assert truth["sample", "transcript", "weight"].rows() == [
        ("x_y", "a", 9),
        ("x_y", "b", 1),
        ("w", "c", 4),
    ]
    assert truth["count"].to_list() == pytest.approx([1800, 200, 2000], abs=50)
    for read in records(tmp_path / "out" / "w.bam"):
        assert read.query_sequence == ("ACGTN" * 400)[read.reference_start : read.reference_end]
    for text, cause in ((">k\nACGT\n", "an exon ends at 2,000"), (">chrk\nA\n", "'k'.*'chrk'")):
        fasta.write_text(text)
        with pytest.raises(fb.InputError, match=cause):
            fb.simulate(genes, tmp_path / "no", alignments=10, **options)
    assert not (tmp_path / "no").exists()


@pytest.mark.parametrize("kind", KINDS)
def test_the_smallest_inputs_work(tmp_path, kind):
    genes = tmp_path / "genes.bed"
    genes.write_text("k\t0\t3\ta\t0\t.\t0\t0\t0\t2\t1,1\t0,2\n")
    for size in (1, 300):
        out = tmp_path / str(size)
        dataset = fb.simulate(genes, out, alignments=size, noise=5, **KINDS[kind])
        assert len(records(out / "reads.bam")) == dataset.manifest["notes"]["records"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"reads": "long"}, "needs"),
        ({"alignments": 0}, "at least 1"),
        ({"alignments": 10**10}, "at most"),
        ({"alignments": 9, "intervals": 0.1}, "is for flows"),
        ({"alignments": 9, "reads": "long", "single_end": True}, "is for short reads"),
        ({"alignments": 9, "platform": "pacbio"}, "is for"),
        ({"alignments": 9, "library": "rf"}, "must be one of"),
        ({"alignments": 9, "abundance": "quant.sf"}, "need the annotation"),
    ],
)
def test_wrong_options_are_refused(tmp_path, options, cause):
    with pytest.raises(fb.UsageError, match=cause):
        fb.simulate(output=tmp_path, **options)


@pytest.mark.parametrize("kind", ["pairs", "pacbio"])
def test_stringtie_assembles_the_reads(annotation, tmp_path, kind):
    if not shutil.which("stringtie"):
        pytest.skip("stringtie is not installed")
    size, flags = (20_000, []) if kind == "pairs" else (2000, ["-L"])
    dataset = fb.simulate(annotation, tmp_path / "data", alignments=size, **KINDS[kind])
    command = ["stringtie", *flags, tmp_path / "data" / "reads.bam", "-o", tmp_path / "a.gtf"]
    subprocess.run(command, check=True, capture_output=True)
    scores = fb.evaluate(tmp_path / "a.gtf", dataset)
    assert scores.value("matching") >= 10 and scores.value("spearman") > 0.7
