"""The forms in which alignments reach users, and the wrong ones."""

import gzip
import io
import os
import subprocess
import sys
import threading
import tracemalloc
from itertools import pairwise

import polars as pl
import pysam
import pytest

import flowbatch as fb
from flowbatch.reads import bam, bundles, chrom_rows, tracks
from tests.reads.alignments import (
    CHROMS,
    GENE,
    INTRONS,
    Imported,
    fasta,
    gtf,
    moved,
    pair,
    read,
    stretch,
    tiled,
    write,
)
from tests.reads.bgzf import packed


def test_a_plain_gene_gives_its_exons_junctions_and_fragments(load):
    found = load(tiled())
    assert found.genes == ["chr1:1000-3400:+"]
    assert found.spans == GENE
    assert found.junctions == dict.fromkeys(INTRONS, 19)
    assert found["nodes"]["flow"][1] == 20
    assert found["edges"].select("src", "dst", "kind").rows() == [
        (None, 1, "tip"),
        (1, 2, "junction"),
        (2, 3, "junction"),
        (3, None, "tip"),
    ]
    runs = {tuple(nodes): count for nodes, count in found["fragments"]["nodes", "count"].rows()}
    assert runs == {(1,): 41, (1, 2): 19, (2,): 21, (2, 3): 19, (3,): 61}
    assert found.notes["read_length"] == 100


def test_nodes_count_from_the_5p_end_on_the_minus_strand(load):
    found = load(tiled(strand="-"))
    assert found["nodes"]["node", "start"].rows() == [(1, 3000), (2, 2000), (3, 1000)]
    assert found["fragments"]["nodes"].to_list() == [[1], [1, 2], [2], [2, 3], [3]]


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


def test_every_operation_is_read_also_from_a_cg_tag(load):
    edited = read(GENE, tags="XS:A:+", cigar="5H3S100=2X10D4I1P188=700N200M800N100M5N295M7S")
    assert load([edited] * 2).spans == GENE
    many = read(GENE, tags="XS:A:+", cigar="300M700N200M800N" + "1M1I" * 40_000 + "1M")
    assert load([many] * 2).spans == [*GENE[:2], (3000, 43_001)]


def test_a_fragment_counts_once_and_what_is_left_out_is_counted(load):
    extra = [read([(1000, 1100)], flag) for flag in (0x4, 0x100, 0x100, 0x800, 0x200, 0x400)]
    extra += [read([(1000, 1100)], flag, "NH:i:2", name="twice") for flag in (0, 0x100)]
    found = load([*tiled(), *extra, "lost\t4\t*\t0\t0\t*\t*\t0\t0\t*\t*"])
    assert found.n_fragments == found.notes["fragments"] == len(tiled()) + 1
    words = ["unmapped", "secondary", "supplementary", "failed", "duplicates"]
    assert [found.skipped(word) for word in words] == [2, 3, 1, 1, 1]
    assert found["fragments"]["multi"][0] == 1 / 42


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


@pytest.mark.parametrize("suffix", ["bam", "sam"])
def test_a_file_out_of_order_names_its_first_such_record(load, tmp_path, suffix):
    lines = [*tiled(), read([(500, 600)], name="late"), read([(400, 500)], name="later")]
    with pytest.raises(
        fb.InputError, match=r"not sorted.*'late' at chr1:501 comes after chr1:3301"
    ):
        load(write(tmp_path / f"a.{suffix}", lines, sort=False))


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


def test_a_file_that_is_cut_short_or_damaged_is_an_error_and_leaves_nothing(load, tmp_path):
    whole = write(tmp_path / "a.bam", tiled(step=1)).read_bytes()
    plain, text = gzip.decompress(whole), write(tmp_path / "a.sam", tiled()).read_bytes()
    flipped = bytearray(whole)
    flipped[len(whole) // 2] ^= 1
    contents = [whole[:-28], whole[:-29], whole[: len(whole) // 2], whole[:30], b"", flipped]
    contents += [whole + b"rubbish" * 9, packed(plain[:-3]), packed(plain[:40]), text[:-30]]
    contents += [text[:-1], gzip.compress(text)[:-200]]
    for content in contents:
        (tmp_path / "b.bam").write_bytes(content)
        with pytest.raises(fb.InputError, match=r"b\.bam: .*(cut short|damaged|empty)"):
            fb.import_files(tmp_path / "b.bam", tmp_path / "out")
        assert not (tmp_path / "out").exists()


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


def test_a_repeated_contig_is_named(load, tmp_path):
    plain = gzip.decompress(write(tmp_path / "a.bam", tiled()).read_bytes())
    (tmp_path / "a.bam").write_bytes(packed(plain.replace(b"chr2", b"chr1")))
    text = write(tmp_path / "a.sam", tiled()).read_text()
    (tmp_path / "a.sam").write_text(text.replace("chr2", "chr1"))
    for name in ("a.bam", "a.sam"):
        with pytest.raises(fb.InputError, match="chr1"):
            load(tmp_path / name)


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


def test_a_deep_locus_takes_the_same_memory_at_any_depth(load, tmp_path, monkeypatch):
    monkeypatch.setattr(bundles, "BATCH_BLOCKS", 10_000)
    monkeypatch.setattr(bam, "CHUNK", 1 << 17)
    monkeypatch.setattr("flowbatch.reads.library.MAX_SAMPLE", 10_000)
    header = gzip.decompress(write(tmp_path / "a.bam", []).read_bytes())
    lines = [read([(at, at + 100)], name="same") for at in range(1000)]
    records = gzip.decompress(write(tmp_path / "a.bam", lines).read_bytes())[len(header) :]
    size, peaks = len(records) // 1000, []
    for depth in (1, 100, 1000):
        copies = b"".join(records[at : at + size] * depth for at in range(0, len(records), size))
        (tmp_path / "a.bam").write_bytes(packed(header + copies))
        tracemalloc.start()
        found = load(tmp_path / "a.bam", workers=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert found.n_fragments == 1000 * depth
    assert peaks[2] < 1.5 * peaks[1]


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


@pytest.mark.parametrize("guided", [False, True])
def test_threads_batches_and_the_order_of_ties_change_nothing(load, simulated, monkeypatch, guided):
    source, options = simulated / "sim/reads.bam", {"guide": simulated / "g.gtf"} if guided else {}
    expected = load(source, workers=1, **options)
    with pysam.AlignmentFile(str(source)) as file:
        chroms = dict(zip(file.references, file.lengths, strict=True))
        lines = [record.to_string() for record in file][::-1]
    other = write(simulated / "ties.bam", lines, chroms)
    monkeypatch.setattr(bam, "CHUNK", 4000)
    for size in (1, 3000):
        monkeypatch.setattr(bundles, "BATCH_BLOCKS", size)
        found = load(other, workers=3, **options)
        assert found.same_as(expected)
        assert found.notes == expected.notes
        assert not guided or found["guide"].equals(expected["guide"])


def test_the_graph_holds_every_run_and_every_fragment_is_accounted_for(load, simulated):
    found = load(simulated / "sim/reads.bam", guide=simulated / "g.gtf")
    edges = set(found["edges"]["gene", "src", "dst"].rows())
    for name in ("fragments", "guide"):
        assert found[name].height > 20
        for gene, nodes in found[name]["gene", "nodes"].rows():
            steps = [None, *nodes, None] if name == "guide" else nodes
            assert {(gene, a, b) for a, b in pairwise(steps)} <= edges
    with pysam.AlignmentFile(str(simulated / "sim/reads.bam")) as file:
        names = {record.query_name for record in file if not record.flag & 0xF04}
    assert found.notes["fragments"] == pytest.approx(len(names), rel=0.001)
    assert 0 <= found.n_fragments + found.skipped("no graph") - found.notes["fragments"] < 1


def junction_files(folder, found, strand):
    """What STAR, regtools and bedtools would write for `tiled()`."""
    star = "chr1\t{}\t{}\t" + str("?+-".index(strand)) + "\t1\t0\t{}\t0\t50\n"
    bed = "chr1\t{0}\t{1}\tJUNC1\t{2}\t" + strand + "\t{0}\t{1}\t255,0,0\t2\t95,90\t0,{3}\n"
    rows = [(start, end, int(flow)) for (start, end), flow in found.junctions.items()]
    (folder / "s.SJ.out.tab").write_text("".join(star.format(a + 1, b, n) for a, b, n in rows))
    lines = [bed.format(a - 95, b + 90, n, b - a + 95) for a, b, n in rows]
    (folder / "s.bed").write_text("track name=junctions\n" + "".join(lines))
    depth = [0] * 3400
    for start in range(0, 801, 5):
        for low, high in stretch(GENE, start, 100):
            depth[low:high] = [n + 1 for n in depth[low:high]]
    lines = [f"chr1\t{at}\t{at + 5}\t{depth[at]}\n" for at in range(0, 3400, 5)]
    (folder / "s.bg.gz").write_bytes(gzip.compress("".join(lines[::-1]).encode()))


@pytest.mark.parametrize("strand", "+-?")
@pytest.mark.parametrize("name", ["s.SJ.out.tab", "s.bed"])
def test_junctions_with_a_bedgraph_give_the_graph_of_the_bam(load, tmp_path, name, strand):
    expected = load(tiled(strand=strand.strip("?")))
    junction_files(tmp_path, expected, strand)
    found = load([tmp_path / "s.bg.gz", tmp_path / name])
    assert found["edges"][:, :5].equals(expected["edges"][:, :5])
    assert found["nodes"][:, :7].equals(expected["nodes"][:, :7])
    assert found.strands == [strand.replace("?", ".")]


def test_junctions_need_their_bedgraph_and_sound_lines(load, tmp_path):
    junction_files(tmp_path, load(tiled()), "+")
    with pytest.raises(fb.UsageError, match="one bedGraph for each file of junctions"):
        load(tmp_path / "s.SJ.out.tab")
    for line in ("chr1\t9\t12\tNaN", "chr1\t9\t12", "chr1\t12\t9\t1", "chr1\tx\t9\t1"):
        (tmp_path / "b.bg").write_text(f"chr1\t1\t5\t2\n{line}\n")
        with pytest.raises(fb.InputError, match=r"b\.bg, line 2"):
            load([tmp_path / "s.SJ.out.tab", tmp_path / "b.bg"])


def test_long_reads_as_bed12_give_the_tables_of_the_bam(load, tmp_path, monkeypatch):
    monkeypatch.setattr(chrom_rows, "GROUP_ROWS", 1)
    shapes = [GENE] * 3 + [GENE[1:], [GENE[0], GENE[2]]] * 2
    reads = [(chrom, exons) for exons in shapes for chrom in ("chr2", "chr1")]
    lines = []
    for chrom, exons in reads:
        left, right = exons[0][0], exons[-1][1]
        lists = [",".join(str(b - a) for a, b in exons), ",".join(str(a - left) for a, _ in exons)]
        fields = [chrom, left, right, "read", 60, "-", left, right, 0, len(exons), *lists]
        lines.append("\t".join(map(str, fields)) + "\n")
    (tmp_path / "a.bed").write_text("".join(lines))
    found = load(tmp_path / "a.bed", reads="long")
    assert found.same_as(load([read(exons, 16, chrom=chrom) for chrom, exons in reads]))
    assert (found.strands, found.n_fragments) == (["-", "-"], 14)
    assert "transcripts" in load(tmp_path / "a.bed").report.counts


def test_a_region_keeps_the_alignments_that_overlap_it(load):
    lines = tiled() + tiled(moved(GENE, 9000)) + tiled(chrom="chr2")
    assert load(lines, region="2").genes == ["chr2:1000-3400:+"]
    found = load(lines, region="chr1:9,000-20,000")
    assert (found.genes, found.skipped("outside")) == (["chr1:10000-12400:+"], 2 * len(tiled()))
    for region in ("chr9", "chr1:5-2"):
        with pytest.raises(fb.UsageError, match="region"):
            load(lines, region=region)


def test_options_and_files_that_do_not_fit_are_refused(load, tmp_path):
    annotation, reads = gtf(tmp_path / "g.gtf", {"T": GENE}), write(tmp_path / "a.bam", tiled())
    cases = [
        (annotation, {"library": "forward"}, "needs alignments"),
        ([reads, annotation], {}, "holds no alignments"),
        (reads, {"abundance": annotation}, "not for reads"),
        (reads, {"reads": "medium"}, "auto, short, long"),
    ]
    for files, options, message in cases:
        with pytest.raises(fb.UsageError, match=message):
            load(files, **options)
    with pytest.raises(fb.InputError, match="not FASTA"):
        load(reads, genome=annotation)


def test_small_genes_can_be_left_out(load):
    found = load(tiled() + tiled([(9000, 9500)]), min_nodes=2)
    assert (found.genes, found.n_fragments) == (["chr1:1000-3400:+"], len(tiled()))


def test_tasks_and_the_command_take_a_bam(cli, tmp_path):
    reads = write(tmp_path / "a.bam", tiled())
    assert cli("decompose", reads, "--noise", "correct", "-o", tmp_path / "paths").status == 0
    assert fb.open_result(tmp_path / "paths").paths["nodes"].to_list() == [[1, 2, 3]]
    ran = cli("import", reads, "--library", "unstranded", "--workers", 1, "-o", tmp_path / "out")
    assert ran.status == 0
    assert "161 fragments in short single reads of 100 bases" in ran.err


def test_importing_text_loads_no_kernel(tmp_path):
    code = "import sys, flowbatch; flowbatch.import_files(*sys.argv[1:]); print(*sys.modules)"
    command = [sys.executable, "-c", code, gtf(tmp_path / "g.gtf", {"T": GENE}), tmp_path / "out"]
    modules = subprocess.run(command, capture_output=True, check=True, text=True).stdout.split()
    assert "polars" in modules
    assert not {"numba", "pysam", "deflate"} & set(modules)


@pytest.mark.parametrize(
    ("junctions", "depth", "reads"),
    [
        ("hcc1395/hcc1395.regtools.bed", "hcc1395/hcc1395.bedgraph.gz", "hcc1395/hcc1395.bam"),
        tuple(
            f"airway_chr1/SRR1039508.{end}" for end in ("SJ.out.tab", "unique.bedgraph.gz", "bam")
        ),
    ],
)
def test_real_junction_files_agree_with_their_bam(load, data, monkeypatch, junctions, depth, reads):
    files = [data / "reads" / name for name in (junctions, depth)]
    found, expected = load(files), load(data / "reads" / reads)
    strong = {intron for intron, flow in expected.junctions.items() if flow >= 5}
    assert len(strong & set(found.junctions)) >= 0.9 * len(strong) > 10
    monkeypatch.setattr(tracks, "BATCH_BLOCKS", 2000)
    assert load(files).same_as(found)


SETS = "airway_8 airway_chr1 chr21_mixed encode_abi1 hcc1395 isotools_pacbio sgnex_ont sirv_ont"


@pytest.mark.parametrize("name", SETS.split())
def test_every_real_set_imports_and_tasks_run_on_it(data, tmp_path, name):
    folder = data / "reads" / name
    given = {"guide": folder / "annot.gtf.gz", "genome": folder / "genome.fa.gz"}
    options = {option: path for option, path in given.items() if path.exists()}
    files = sorted(folder.glob("*.bam"))[:2]
    found = Imported(tmp_path / "in", fb.import_files(files, tmp_path / "in", **options))
    assert found.n_fragments > 100
    covered = fb.path_cover(found.folder)
    assert "invalid" not in covered.genes["status"]
    result = fb.decompose(found.folder, noise="correct", method="greedy-width")
    assert result.genes["n_paths"].max() > 1
    assert "invalid" not in result.genes["status"]
