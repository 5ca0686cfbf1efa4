"""The forms in which alignments reach users."""

import gzip
import io
import os
import sys
import threading

import polars as pl
import pysam
import pytest

import flowbatch as fb
from flowbatch.reads import bundles
from flowbatch.reads.sources import bam
from flowbatch.reads.sources.cram import can_be_checked
from tests.reads.alignments import (
    CHROMS,
    GENE,
    INTRONS,
    fasta,
    gtf,
    moved,
    pair,
    read,
    stretch,
    tiled,
    write,
)


def test_without_xs_the_strand_comes_from_the_library_the_genome_or_the_guide(load, tmp_path):
    lines = tiled(strand=None)
    unknown = load(lines)
    assert (unknown.strands, set(unknown.junctions)) == (["."], INTRONS)
    assert "38 spliced fragments have no known strand" in unknown.notices
    assert load(lines, genome=fasta(tmp_path / "g.fa", motif="CTAC")).strands == ["-"]
    assert load(lines, guide=gtf(tmp_path / "g.gtf", {"T": GENE}, "-")).strands == ["-"]
    assert load(tiled(strand=None, flags=[0]), library="reverse").strands == ["-"]
    assert "they look stranded" in load(tiled(strand=None, flags=[0])).notices


@pytest.mark.parametrize("library", ["forward", "reverse"])
def test_a_stranded_library_is_detected_and_can_be_overridden(load, library):
    lines = []
    for exons, tags in ((GENE, "XS:A:+"), ([(9000, 9900)], "")):
        for start in range(0, 650, 5):
            mates = stretch(exons, start, 100), stretch(exons, start + 150, 100)
            lines += pair(*mates, tags, first_is_left=library == "forward")
    found = load(lines)
    assert (found.notes["library"], found.strands) == (library, ["+", "+"])
    assert f"taken as {library}-stranded" in found.notices
    assert found.notes["fragment_length"] == 250
    assert load(lines, library="unstranded").strands == ["+", "."]


def test_ts_speaks_of_the_read_and_reads_without_it_keep_their_junctions(load):
    both_ways = [read(GENE, 0, "ts:A:-"), read(GENE, 16, "ts:A:+")] * 5
    found = load(both_ways)
    assert (found.notes["reads"], found.strands) == ("long", ["-"])
    untagged = load([read(GENE, 16)] * 5)
    assert (untagged.strands, untagged.junctions) == (["-"], dict.fromkeys(INTRONS, 5))


def test_a_poly_a_tail_gives_a_strand_and_is_counted(load):
    cigar = "20S300M700N200M800N400M"
    found = load([read(GENE, flag, cigar=cigar, bases="T" * 20 + "C" * 900) for flag in (0, 16)])
    assert found["fragments"]["gene", "at_start", "at_end", "poly_a"].rows() == [
        ("chr1:1000-3400:-", 2, 2, 2)
    ]


@pytest.mark.parametrize("strand", "+-")
def test_a_tail_that_the_basecaller_measured_is_counted(load, strand):
    """Dorado writes -1 and 0 where it found no length. Its reads lie either way round."""
    tails = [f"pt:i:{size}" for size in (1, 90, 300, 70000, 0, -1, -300)] + ["pt:Z:9", "AS:i:300"]
    lines = [read(GENE, flag, f"XS:A:{strand} {tag}") for tag in tails for flag in (0, 16)]
    assert load(lines)["fragments"]["count", "poly_a"].rows() == [(18, 8)]
    assert load([read(GENE, tags="pt:i:90"), read(GENE, 16, "pt:i:90")]).strands == ["."]


def test_every_operation_is_read_also_from_a_cg_tag(load):
    edited = read(GENE, tags="XS:A:+", cigar="5H3S100=2X10D4I1P188=700N200M800N100M5N295M7S")
    assert load([edited] * 2).spans == GENE
    many = read(GENE, tags="XS:A:+", cigar="300M700N200M800N" + "1M1I" * 40_000 + "1M")
    assert load([many] * 2).spans == [*GENE[:2], (3000, 43_001)]


def test_a_fragment_counts_once_and_what_is_left_out_is_counted(load):
    extra = [read([(1000, 1100)], flag) for flag in (0x4, 0x100, 0x100, 0x800, 0x200, 0x400)]
    extra += [read([(1000, 1100)], flag, "NH:i:2", name="twice") for flag in (0, 0x100)]
    found = load([*tiled(), *extra, "lost\t4\t*\t0\t0\t*\t*\t0\t0\t*\t*"])
    assert (found.n_fragments, found.notes["fragments"]) == (len(tiled()) + 2, len(tiled()) + 6)
    words = ["unmapped", "secondary", "supplementary", "failed", "duplicates"]
    assert [found.skipped(word) for word in words] == [2, 3, 1, 1, 0]
    assert found["fragments"]["multi"][0] == 1 / 43


def test_mates_that_overlap_are_not_doubled_and_a_lone_mate_counts(load):
    overlapping = [pair([(1000, 1150)], [(1050, 1200)]) for _ in range(10)]
    found = load([line for mates in overlapping for line in mates])
    assert (found["nodes"]["flow"].to_list(), found.n_fragments) == ([10], 10)
    assert load([mates[0] for mates in overlapping]).n_fragments == 10
    assert load([read([(1000, 1150)], 73, mate=("=", 1000))] * 10).n_fragments == 10
    apart = [read([(1000, 1150)], 65, mate=("chr2", 500))] * 10
    apart += [read([(500, 650)], 129, chrom="chr2", mate=("chr1", 1000))] * 10
    found = load(apart)
    assert (found["nodes"]["flow"].to_list(), found.n_fragments) == ([10, 10], 10)


def test_mates_in_different_nodes_share_a_fragment_whatever_their_names_end_in(load):
    mates = [
        read([(1100, 1200)], 99, name="a/1", mate=("=", 3100)),
        read([(3100, 3200)], 147, name="a/2", mate=("=", 1100)),
    ]
    rows = load(tiled() + mates)["fragments"].filter(pl.col("fragment").is_duplicated())
    assert rows["nodes", "count"].rows() == [([1], 1), ([3], 1)]


def test_a_long_chromosome_is_read_with_a_csi_index_or_none(load, tmp_path):
    exons = moved(GENE, 2_000_000_000)
    path = write(tmp_path / "a.bam", tiled(exons), {"chr1": 2**31 - 1})
    assert load(path).spans == exons
    pysam.index("-c", str(path))
    assert load(path).spans == exons


@pytest.mark.parametrize("suffix", ["bam", "sam"])
def test_standard_input_and_pipes_give_the_same_as_the_file(load, tmp_path, monkeypatch, suffix):
    content, expected = write(tmp_path / f"a.{suffix}", tiled()).read_bytes(), load(tiled())
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    assert load("-").same_as(expected)
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[content], daemon=True).start()
    assert load(pipe).same_as(expected)


@pytest.mark.parametrize("lines", [[], ["lost\t4\t*\t0\t0\t*\t*\t0\t0\t*\t*"]])
def test_no_mapped_reads_give_an_empty_dataset_and_a_notice(load, tmp_path, lines):
    found = load(lines, guide=gtf(tmp_path / "g.gtf", {"T": GENE}))
    assert "has no mapped reads" in found.notices
    assert found["edges"].columns == load(tiled())["edges"].columns
    assert fb.decompose(found.folder, noise="correct").paths.is_empty()


def test_samples_are_matched_by_the_names_of_their_contigs(load, tmp_path):
    lines = tiled() + tiled(moved(GENE, 50), chrom="chr2")
    backwards = dict(reversed(CHROMS.items()))
    found = load([write(tmp_path / "a.bam", lines), write(tmp_path / "b.bam", lines, backwards)])
    one, two = (found["nodes"].filter(sample=name).drop("sample").sort("gene") for name in "ab")
    assert one.height == 6
    assert one.equals(two)


@pytest.mark.parametrize("option", ["guide", "genome"])
def test_chromosome_names_are_matched_with_a_notice_or_shown(load, tmp_path, option):
    def file(name):
        if option == "guide":
            return {option: gtf(tmp_path / "g.gtf", {"T": GENE}, chrom=name)}
        return {option: fasta(tmp_path / "g.fa", name=name)}

    found = load(tiled(strand=None), **file("1"))
    assert found.genes == ["chr1:1000-3400:+"]
    assert "'1' was taken for 'chr1'" in found.notices
    on_transcripts = write(tmp_path / "t.bam", tiled(chrom="ENST1"), {"ENST1": 9000})
    with pytest.raises(fb.InputError, match=r"share no chromosome.*'chr6'.*'ENST1'"):
        load(on_transcripts, **file("chr6"))


def test_cram_needs_its_genome_and_looks_nowhere_else(load, tmp_path, monkeypatch):
    genome, lines = fasta(tmp_path / "g.fa"), tiled(bases="C" * 100)
    cram = write(tmp_path / "a.cram", lines, {"chr1": 10_000}, reference_filename=str(genome))
    with pysam.AlignmentFile(str(cram)) as file:
        digest = file.header["SQ"][0]["M5"]
    (tmp_path / digest).write_text("".join(genome.read_text().upper().split("\n")[1:]))
    monkeypatch.setenv("REF_PATH", f"{tmp_path}/%s")
    (packed_genome := tmp_path / "moved.fa.gz").write_bytes(gzip.compress(genome.read_bytes()))
    genome.unlink()
    with pytest.raises(fb.InputError, match=r"never downloaded\. Give it with .*genome"):
        load(cram)
    assert load(cram, genome=packed_genome).spans == GENE
    assert not list(tmp_path.glob("moved.fa.gz.*"))
    with pytest.raises(fb.InputError, match="another reference"):
        load(cram, genome=fasta(tmp_path / "other.fa", motif="CTAC"))
    cram.write_bytes(cram.read_bytes()[:-38])
    with pytest.raises(fb.InputError, match="cut short"):
        load(cram, genome=packed_genome)


def test_one_read_across_megabases_joins_nothing(load):
    far = moved(GENE, 1_500_000)
    bridges = [read([(3350, 3400), (at, at + 50)], 0, "XS:A:+") for at in (1_501_000, 4_000_000)]
    found = load(tiled() + tiled(far) + bridges)
    assert (found.spans, len(found.genes)) == (GENE + far, 2)
    assert found.skipped("over 2,000,000 bases") == 1


def test_read_through_and_opposite_strands_give_separate_genes(load):
    second = moved(GENE, 3000)
    genes = tiled(step=1) + tiled(second, step=1)
    spliced = [read([(2150, 2200), (5000, 5050)], 0, "XS:A:+")] * 3
    assert load(genes + spliced).genes == ["chr1:1000-3400:+", "chr1:4000-6400:+"]
    unspliced = load(genes + tiled([(3300, 4100)], step=30))
    assert len(unspliced.genes) == 2
    found = load(tiled(step=2) + tiled(moved(GENE, 2200), strand="-"))
    assert found.strands == ["+", "-"]
    assert found.n_fragments == len(tiled(step=2) + tiled())
    for gene, exons, depth in zip(found.genes, (GENE, moved(GENE, 2200)), (50, 20), strict=True):
        middle = found["nodes"].filter(gene=gene, start=exons[1][0])
        assert middle["end", "flow"].rows() == [(exons[1][1], depth)]


def test_cram_and_packed_sam_come_through_standard_input(load, tmp_path, monkeypatch):
    genome, lines = fasta(tmp_path / "g.fa"), tiled(bases="C" * 100)
    cram = write(tmp_path / "a.cram", lines, {"chr1": 10_000}, reference_filename=str(genome))
    for content in (
        cram.read_bytes(),
        gzip.compress(write(tmp_path / "a.sam", lines).read_bytes()),
    ):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
        assert load("-", genome=genome).junctions == dict.fromkeys(INTRONS, 19)


@pytest.mark.parametrize("workers", [1, 3])
def test_damage_in_a_later_container_or_line_is_found_on_any_threads(load, tmp_path, workers):
    genome, lines = fasta(tmp_path / "g.fa"), tiled(step=1, bases="C" * 100)
    options = {"reference_filename": str(genome), "format_options": [b"seqs_per_slice=100"]}
    whole = write(tmp_path / "a.cram", lines, {"chr1": 10_000}, **options).read_bytes()
    pysam.index(str(tmp_path / "a.cram"))
    index = gzip.decompress((tmp_path / "a.cram.crai").read_bytes())
    at = int(index.splitlines()[4].split()[3])
    text = write(tmp_path / "a.sam", lines * 12, {"chr1": 10_000}).read_bytes()
    damaged = {
        "between.cram": whole[:at],
        "within.cram": whole[: at + 99],
        "head.cram": whole[: at + 5] + bytes([whole[at + 5] ^ 1]) + whole[at + 6 :],
        "slices.cram": whole[: at + 4] + b"\xff" * 60 + whole[at + 64 :],
        "body.cram": whole[: at - 9] + bytes([whole[at - 9] ^ 1]) + whole[at - 8 :],
        "line.sam": text[:-50_000] + text[-50_000:].replace(b"100M", b"100?", 1),
    }
    assert can_be_checked(whole) and not can_be_checked(whole[:26] + b"\0" + whole[27:])
    assert load(tmp_path / "a.cram", genome=genome, workers=workers).n_fragments == len(lines)
    for name, content in damaged.items():
        (tmp_path / name).write_bytes(content)
        with pytest.raises(fb.InputError, match="cut short"):
            load(tmp_path / name, genome=genome, workers=workers)


def test_sam_without_its_header_asks_for_it(load, tmp_path):
    (tmp_path / "a.sam").write_text("".join(f"{line}\n" for line in tiled()))
    with pytest.raises(fb.InputError, match="samtools view -h"):
        load(tmp_path / "a.sam")


def test_mates_that_all_wait_at_one_place_are_gone_through_a_few_times(load, monkeypatch):
    monkeypatch.setattr(bundles, "BATCH_BLOCKS", 50)
    monkeypatch.setattr(bam, "CHUNK", 30_000)
    sizes, join = [], bundles.join_mates
    monkeypatch.setattr(
        bundles, "join_mates", lambda *given: sizes.append(len(given[0].rows)) or join(*given)
    )
    found = load([line for _ in range(8000) for line in pair([(1000, 1100)], [(1050, 1150)])])
    assert (found.n_fragments, found["nodes"]["flow"].to_list()) == (8000, [8000])
    assert len(sizes) > 3
    assert sum(sizes) < 4 * 16_000
