import random
import shutil
import subprocess
from collections import Counter
from itertools import pairwise

import polars as pl
import pytest

import flowbatch as fb
from flowbatch import InputError, UsageError
from tests.formats.samples import gtf, row

TWO = gtf("A", (1, 10), (21, 30)) + gtf("B", (6, 10), (21, 40))


def test_exons_are_cut_into_segments(imported):
    """
    A  111112222     3333
    B       2222     33334444
    """
    found = imported(TWO)
    assert found.rows("nodes") == [
        ("G", 1, "1", 0, 5, "+"),
        ("G", 2, "1", 5, 10, "+"),
        ("G", 3, "1", 20, 30, "+"),
        ("G", 4, "1", 30, 40, "+"),
    ]
    assert found.rows("truth", "transcript", "nodes") == [("A", [1, 2, 3]), ("B", [2, 3, 4])]
    flows = {
        (None, 1): 1,
        (None, 2): 1,
        (1, 2): 1,
        (2, 3): 2,
        (3, None): 1,
        (3, 4): 1,
        (4, None): 1,
    }
    assert {(src, dst): flow for _, src, dst, flow in found.edges} == flows


def test_the_reverse_strand_counts_from_its_five_prime_end(imported):
    found = imported(gtf("A", (1, 10), (21, 30), strand="-"))
    assert found.rows("nodes", "node", "start", "end") == [(1, 20, 30), (2, 0, 10)]


def test_genes_are_components_with_unique_names(imported):
    text = gtf("A", (1, 9), gene="Y") + gtf("B", (5, 20), gene="X")
    text += gtf("C", (21, 30), gene="Z") + gtf("D", (50, 60), gene="Z")
    text += row(70, 80, 'transcript_id "E";')
    assert dict(imported(text).rows("truth", "transcript", "gene")) == {
        "A": "X+Y",
        "B": "X+Y",
        "C": "Z",
        "D": "Z~2",
        "E": "1:69-80:+",
    }


@pytest.mark.parametrize(
    "text",
    [
        row(1, 40, 'gene_id "G"; transcript_id ""; gbkey "Gene";', feature="gene") + TWO,
        "".join(TWO.splitlines(keepends=True)[i] for i in (3, 1, 2, 0)),
        "track name=x\nbrowser position 1\n#!genome\n" + TWO + "##FASTA\n>1\nACGT\n",
        TWO.replace('"', ""),
        TWO.replace("exon", "pseudogenic_exon"),
        TWO.replace("\t40", "\t4e+01").replace("\t21", "\t21.0"),
        TWO.replace("\t", " "),
        TWO.replace("gene_id", 'note "x; transcript_id y"; ref_gene_id "R"; gene_id'),
        TWO.replace('"', '""').replace("gene_id", '"gene_id').replace(";\n", ';"\n'),
        TWO + row(2, 8, 'gene_id "G"; transcript_id "A";', feature="CDS"),
    ],
)
def test_forms_of_gtf(imported, tiny_blocks, text):
    found, clean = imported(text), imported(TWO)
    assert all(found.rows(name) == clean.rows(name) for name in ("edges", "nodes", "truth"))
    assert not found.report.notices


def test_a_semicolon_is_part_of_a_value(imported):
    assert imported(gtf("a;b", (1, 9), gene="g; h")).rows("truth", "gene", "transcript") == [
        ("g; h", "a;b")
    ]


def test_gff3_with_several_parents_and_escapes(imported, tiny_blocks):
    text = "##gff-version 3\n" + row(1, 40, "ID=gene:G%3B1", feature="gene")
    text += row(1, 10, "Parent=transcript:A,B%2C1") + row(21, 30, "ID=e;Parent=transcript:A")
    text += row(1, 30, "ID=transcript:A;Parent=gene:G%3B1;transcript_id=A", feature="mRNA")
    text += row(1, 10, "ID=B%2C1;Parent=gene:G%3B1", feature="lnc_RNA")
    text += row(1, 10, "ID=C;Parent=gene:G%3B1", feature="mRNA") + "##FASTA\n>1\nACGT\n"
    found = imported(text)
    assert found.rows("truth", "gene", "transcript", "nodes") == [
        ("G;1", "A", [1, 2]),
        ("G;1", "B,1", [1]),
    ]
    assert found.skipped == {"transcripts without exon rows": 1}


def test_a_transcript_row_beyond_its_exons_gets_a_notice(imported):
    text = gtf("A", (1, 30), feature="transcript") + gtf("A", (1, 10))
    assert "may lack some: 1 (first: 'A')" in imported(text).report.notices[0]
    assert not imported(text + gtf("A", (21, 30))).report.notices
    text = row(1, 30, "ID=A", feature="mRNA") + row(1, 10, "Parent=A")
    assert "may lack some: 1 (first: 'A')" in imported(text).report.notices[0]


def test_unknown_strands_are_apart_from_the_others(imported):
    text = "".join(gtf(strand, (1, 9), strand=strand, gene=strand) for strand in "+-?")
    assert sorted(imported(text).rows("nodes", "gene", "strand")) == [
        ("+", "+"),
        ("-", "-"),
        ("?", "."),
    ]


def test_one_id_on_two_chromosomes(imported):
    found = imported(gtf("A", (1, 9), chrom="X") + gtf("A", (1, 9), chrom="Y"))
    assert found.rows("truth", "gene", "transcript") == [("G", "A"), ("G~2", "A")]


def test_transcripts_that_are_no_path_are_skipped(imported):
    text = TWO + gtf("C", (1, 9)) + gtf("C", (50, 60), strand="-") + gtf("D", (1, 9), (9, 12))
    found = imported(text)
    assert found.edges == imported(TWO).edges
    assert found.skipped == {
        "transcripts with exons on both strands": 1,
        "transcripts with overlapping exons": 1,
    }


BED = (
    "1\t0\t30\tA\t0\t+\t0\t30\t0\t2\t10,10,\t0,20,\n1\t5\t40\tB\t0\t+\t5\t40\t0\t2\t5,20\t0,15\tx\n"
)


def test_bed_gives_the_graph_of_its_gtf(imported):
    found = imported("track name=x\n" + BED)
    assert [edge[1:] for edge in found.edges] == [edge[1:] for edge in imported(TWO).edges]
    assert found.rows("truth", "gene", "transcript") == [("1:0-40:+", "A"), ("1:0-40:+", "B")]
    assert list(imported(BED.replace("A", '"a b c"')).weights) == ["B", "a b c"]
    assert list(imported(BED.replace("B", "A")).weights) == ["A", "A~2"]


@pytest.mark.parametrize(
    ("good", "line", "cause"),
    [
        (BED, "1\t30\t0\tC\t0\t+\t0\t0\t0\t1\t30\t0\n", "the start is after the end"),
        (BED, "1\t9\t30\tC\t0\t+\t0\t0\t0\t2\t5,5\t-9,16\n", "negative"),
        (BED, "1\t0\t30\tC\t0\t+\t0\t0\t0\t2\t30\t0\n", "block count"),
        (BED, "1\t0\t30\tC\t0\t+\t0\t0\t0\t1\t31\t0\n", "passes the end"),
        (BED, "1\t0\t30\tC\t0\t+\t0\t0\t0\t2\t5,1\t0,2\n", "does not reach the end"),
        (BED, "1\t0\t30\tC\t0\t+\n", "fewer than the 12"),
        (TWO, gtf("C", (9, 1)), "the start is after the end"),
        (TWO, gtf("C", ("1.000", "1.20E+08")), "not a position"),
        (TWO, gtf("C", (0, 9)), "not a position"),
        (TWO, gtf("C", (1, -9)), "not a position"),
        (TWO, gtf("C", (1, 2**41)), "not a position"),
        (TWO, gtf("C", (1, 9), strand="x"), "strand"),
        (TWO, row(1, 9, 'gene_id "G";'), "transcript_id is missing"),
        (TWO, "1\ttest\tex\n", "fewer than the 9"),
    ],
)
def test_a_broken_line_is_refused_or_skipped(imported, good, line, cause):
    number = good.count("\n") + 1
    with pytest.raises(InputError, match=f"line {number}: .*{cause}"):
        imported(good + line)
    found = imported(good + line, skip_invalid=True)
    assert list(found.weights) == ["A", "B"]
    assert list(found.skipped.values()) == [1]


def test_an_annotation_without_exons_is_refused(imported):
    with pytest.raises(InputError, match="no exon rows"):
        imported(row(1, 9, "ID=a", feature="mRNA"))


def test_small_genes_are_left_out(imported):
    text = TWO + gtf("C", (50, 60), (70, 80), (90, 99), gene="H")
    assert list(imported(text, min_transcripts=2).weights) == ["A", "B"]
    assert list(imported(text, min_nodes=4).weights) == ["A", "B"]
    assert imported(text, min_nodes=5).edges == []


def test_a_locus_with_over_ten_thousand_junctions(imported):
    exons = [(100 * i + 1, 100 * i + 50) for i in range(160)]
    text = "".join(gtf(f"{a}-{b}", a, b) for i, a in enumerate(exons) for b in exons[i + 1 :])
    found = imported(text + gtf("A", (1, 9), chrom="2", gene="H"))
    assert found.table("edges").drop_nulls().height == 160 * 159 // 2
    genes = fb.decompose(found.folder, time_limit=0, effort=0.01, quiet=True).genes
    assert genes["gene"].to_list() == ["G", "H"]
    assert set(genes["status"]) <= {"optimal", "feasible"} and genes["n_paths"][1] == 1


def test_too_many_steps_are_refused(imported, monkeypatch):
    monkeypatch.setattr("flowbatch.formats.splice_graphs.MAX_STEPS", 5)
    with pytest.raises(InputError, match="6 nodes in all, and the limit is 5"):
        imported(TWO)


def graphs_definition(transcripts):
    """Each gene as the multiset of its paths, with a node as (chrom, strand, start, end)."""
    genes = []
    for place, exons in transcripts:
        cuts = sorted({x for at, others in transcripts if at == place for e in others for x in e})
        path = [(*place, a, b) for a, b in pairwise(cuts) if any(s <= a < e for s, e in exons)]
        path = tuple(path[::-1] if place[1] == "-" else path)
        touched = [gene for gene in genes if any(set(path) & set(other) for other in gene)]
        genes = [gene for gene in genes if gene not in touched]
        genes.append([path, *(other for gene in touched for other in gene)])
    return sorted(map(sorted, genes))


@pytest.mark.parametrize("seed", range(8))
def test_graphs_match_their_definition(imported, seed):
    draw = random.Random(seed)
    transcripts = []
    for _ in range(60):
        origin = draw.randrange(150)
        cuts = sorted(draw.sample(range(origin, origin + 25), 2 * draw.randint(1, 3)))
        place = (draw.choice("12"), draw.choice("+-."))
        transcripts.append((place, list(zip(cuts[::2], cuts[1::2], strict=True))))
    lines = [
        gtf(name, (start + 1, end), chrom=chrom, strand=strand)
        for name, ((chrom, strand), exons) in enumerate(transcripts)
        for start, end in exons
    ]
    found = imported("".join(draw.sample(lines, len(lines))))
    nodes = found.rows("nodes", "gene", "node", "chrom", "strand", "start", "end")
    nodes = {node[:2]: node[2:] for node in nodes}
    genes, flows = {}, Counter()
    for gene, path in found.rows("truth", "gene", "nodes"):
        genes.setdefault(gene, []).append(tuple(nodes[gene, node] for node in path))
        flows.update((gene, *edge) for edge in pairwise([None, *path, None]))
    assert sorted(map(sorted, genes.values())) == graphs_definition(transcripts)
    assert {edge[:3]: edge[3] for edge in found.edges} == flows
    assert imported("".join(lines)).edges == found.edges


def test_fly_genes_are_those_of_the_paper(imported, data):
    found = imported(data / "fly_exons.bed.gz", min_nodes=3, min_transcripts=2)
    assert (found.report.counts["genes"], found.report.counts["transcripts"]) == (3_608, 12_815)
    loci = found.table("nodes").group_by("gene")
    loci = loci.agg(pl.first("chrom"), pl.min("start"), pl.max("end"), nodes=pl.len())
    loci = loci.join(found.table("truth").group_by("gene").len("transcripts"), "gene").drop("gene")
    expected = pl.read_csv(data / "expected/fly.tsv.gz", separator="\t", infer_schema_length=None)
    assert sorted(loci.rows()) == sorted(expected.select(loci.columns).rows())


QUANTS = {
    "salmon": "Name\tLength\tEffectiveLength\tTPM\tNumReads\nA\t9\t5\t0.1\t7\nB\t9\t5\t0.2\t8\n",
    "kallisto": "target_id\tlength\teff_length\test_counts\ttpm\n"
    "A\t9\t5\t7\t0.1\nB\t9\t5\t8\t0.2\n",
    "rsem": "transcript_id\tgene_id\tlength\texpected_count\tTPM\tFPKM\tIsoPct\n"
    "A\tG\t9\t7\t0.10\t3\t33\nB\tG\t9\t8\t0.20\t4\t67\n",
    "bare": "A 0.1\nB 0.2\n",
    "headed": "transcript,abundance\nA,0.1\nB,0.2\n",
    "spreadsheet": "Liver, 2024\n\nid;value\nA;0,1\n;\nB;0,2\n",
    "reordered": "tpm\test_counts\ttarget_id\n0.1\t7\tA\n0.2\t8\tB\n",
    "annotated": "abundance,id,note\n0.1,A,x\n0.2,B,y\n",
    "from R": '"","TPM"\n"A",0.1\n"B",0.2\n',
    "gencode": "A|G|-|x|\t0.1\nB|G|-|y|\t0.2\n",
    "gtf": gtf("A", (1, 9), more=' TPM "0.1";') + gtf("B", (1, 9), more=' TPM "0.2";'),
}


@pytest.mark.parametrize("tool", QUANTS)
def test_abundances_become_flows(imported, write, tool):
    found = imported(TWO, abundance=write(QUANTS[tool], "quant"))
    assert found.rows("truth", "transcript", "path", "weight") == [("B", 0, 0.2), ("A", 1, 0.1)]
    assert ("G", 2, 3, 0.3) in found.edges


def test_another_measure(imported, write):
    found = imported(TWO, abundance=write(QUANTS["salmon"], "quant"), measure="numreads")
    assert ("G", 2, 3, 15) in found.edges
    assert found.table("edges")["flow"].dtype == pl.Int64


def test_several_abundance_files_make_a_cohort(imported, write):
    files = [write("A\t1\nB\t2\n", "liver/quant.sf"), write("A\t0\nB\t4\nC\t1\n", "lung/quant.sf")]
    found = imported(TWO, abundance=files[0].parents[1] / "*" / "quant.sf")
    assert found.rows("truth", "sample", "transcript", "weight") == [
        ("liver", "B", 2.0),
        ("liver", "A", 1.0),
        ("lung", "B", 4.0),
    ]
    assert found.table("nodes")["sample"].unique().sort().to_list() == ["liver", "lung"]
    assert found.skipped == {
        "abundances whose transcript is not in the annotation": 1,
        "transcripts with an abundance of 0": 1,
    }


def test_versions_are_matched_and_other_suffixes_are_not(imported, write):
    names = {"ENST01": "4", "ENST02.7": "", "ENST03": "", "ENST04": "2", "ENST05.1": ""}
    names |= {"MSTRG.1": "", "MSTRG.1.1": "", "MSTRG.1.2": ""}
    text = "".join(
        gtf(name, (1, 9), more=f' transcript_version "{v}";') for name, v in names.items()
    )
    ids = ["ENST01.4", "ENST02", "ENST03.9", "ENST04.3", "ENST05.2", "MSTRG.1.1", "MSTRG.1.3"]
    quant = write("".join(f"{name}\t{i}\n" for i, name in enumerate(ids, 1)), "quant")
    found = imported(text, abundance=quant)
    assert found.weights == {"ENST01": 1, "ENST02.7": 2, "ENST03": 3, "MSTRG.1.1": 6}
    assert found.skipped["transcripts without an abundance"] == 4


@pytest.mark.parametrize(
    ("quant", "message"),
    [
        ("X\t1\n", r"such as 'X'.*such as 'A'"),
        ("A\t1\nA\t2\n", "line 2: 'A' has an abundance already"),
        ("A\t1\nA|x\t2\n", "stand for the same transcript"),
        ("A\t1\nB\t-2\n", "'B' has the abundance -2"),
        ("A\t#DIV/0!\nB\t1\n", "line 1: '#DIV/0!' is not a number"),
        ("Name\tTPM\n", "no row below its header"),
        ("", "empty"),
        ("A\t1\nB\tlots\n", "line 2: 'lots' is not a number"),
        ("id\tcov\tNumReads\nA\t1\t2\n", "`measure`"),
        ("A\t1\t2\nB\t3\t4\n", "nor a matrix with a header"),
        ("id\ta\ta\nA\t1\t2\n", "a second sample 'a'"),
        ("id\tTPM\tTPM\nA\t1\t2\n", "several columns are called"),
    ],
)
def test_broken_abundances_are_refused(imported, write, quant, message):
    with pytest.raises(InputError, match=message):
        imported(TWO, abundance=write(quant, "quant"))


def test_a_gtf_states_its_own_abundances(imported):
    text = gtf("A", (1, 30), feature="transcript", more=' cov "2.5"; FPKM "4"; TPM "8";')
    text += gtf("A", (1, 10), (21, 30), more=' cov "9";')
    assert imported(text).weights == {"A": 8}
    assert imported(text, measure="cov").weights == {"A": 2.5}
    assert imported(text, measure="none").weights == {"A": 1}
    assert imported(gtf("A", (1, 9), more=' expression "3";')).weights == {"A": 3}
    partly = imported(text + gtf("B", (1, 10)))
    assert partly.weights == {"A": 1, "B": 1}
    assert '`measure="TPM"`' in partly.report.notices[0]
    with pytest.raises(InputError, match="no transcript has the attribute 'reads'"):
        imported(text, measure="reads")


def test_options_must_fit_the_format(imported, write):
    with pytest.raises(UsageError, match="`abundance` needs an annotation"):
        imported("#g\n2\n0 1 1\n", abundance=write("A\t1\n", "quant"))
    with pytest.raises(UsageError, match="`truth` needs a text graph"):
        imported(TWO, truth=write("#G\n1 1 2\n", "truth"))


@pytest.mark.skipif(not shutil.which("stringtie"), reason="needs stringtie")
def test_what_stringtie_writes(imported, write, tmp_path):
    reads = [(1001, "200M300N200M300N200M")] * 30 + [(1001, "200M800N200M")] * 20
    sam = "@HD\tVN:1.0\tSO:coordinate\n@SQ\tSN:1\tLN:9000\n" + "".join(
        f"r{i}\t0\t1\t{start}\t60\t{cigar}\t*\t0\t0\t*\t*\tXS:A:-\tNH:i:1\n"
        for i, (start, cigar) in enumerate(reads)
    )
    assembled = tmp_path / "assembled.gtf"
    subprocess.run(["stringtie", write(sam, "reads.sam"), "-o", assembled], check=True, timeout=60)
    found = imported(assembled)
    assert found.rows("truth", "gene", "nodes") == [("STRG.1", [1, 2, 3]), ("STRG.1", [1, 3])]
    assert sum(found.weights.values()) == pytest.approx(1e6)
