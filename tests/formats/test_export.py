import bz2
import csv
import gzip
import lzma
import os
import random
import re
import shutil
import subprocess
from collections import Counter
from itertools import pairwise

import polars as pl
import pytest

import flowbatch as fb
from flowbatch import InputError, UsageError

EXONS = {
    ("1", "+", "G", "A"): [(1, 10), (21, 30)],
    ("1", "+", "G", "B"): [(6, 10), (21, 40)],
    ("1", "-", "H;1", "C"): [(1, 10), (21, 30), (51, 60)],
    ("1", "-", "H;1", "D,=%"): [(1, 25), (51, 70)],
    ("X", ".", "I", "E"): [(5, 5)],
}
GTF = "".join(
    f'{chrom}\tx\texon\t{start}\t{end}\t.\t{strand}\t.\tgene_id "{gene}"; transcript_id "{name}"; '
    f'TPM "{weight}.5";\n'
    for weight, ((chrom, strand, gene, name), exons) in enumerate(EXONS.items())
    for start, end in exons
)


@pytest.fixture
def exported(tmp_path):
    """The text that `export` writes to a file with this suffix."""

    def run(source, suffix, **options):
        path = tmp_path / f"exported.{suffix}"
        run.report = fb.export(source, path, overwrite=True, **options)
        return path.read_text()

    return run


def exons_of(gtf):
    exons = {}
    for fields in (line.split("\t") for line in gtf.splitlines()):
        if fields[2] == "exon":
            ids = dict(re.findall(r'(\w+) "([^"]*)"', fields[8]))
            gene = ids.get("gene_id", "").replace("%3B", ";")
            key = (fields[0], fields[6], gene, ids["transcript_id"])
            exons.setdefault(key, []).append((int(fields[3]), int(fields[4])))
    return exons


def test_true_paths_give_their_exons_back(imported, exported):
    assert exons_of(exported(imported(GTF).folder, "gtf")) == EXONS


@pytest.mark.parametrize("suffix", ["gtf", "gff3"])
def test_an_annotation_survives_a_round_trip(imported, exported, suffix):
    first = imported(GTF)
    again = imported(exported(first.folder, suffix))
    assert all(again.rows(name) == first.rows(name) for name in ("edges", "nodes", "truth"))


def test_a_semicolon_is_escaped_again(imported, exported):
    assert '\tgene_id "H%3B1"; transcript_id "C";\n' in exported(imported(GTF).folder, "gtf")
    assert "\tID=D%2C%3D%25;geneID=H%3B1;weight=3.5\n" in exported(imported(GTF).folder, "gff3")


def test_bed_lines(imported, exported):
    assert exported(imported(GTF).folder, "bed", genes=["H;1"]).splitlines() == [
        "1\t0\t60\tC\t714\t-\t0\t0\t0,0,0\t3\t10,10,10\t0,20,50",
        "1\t0\t70\tD,=%\t1000\t-\t0\t0\t0,0,0\t2\t25,20\t0,50",
    ]


@pytest.mark.skipif(not shutil.which("gffread"), reason="needs gffread")
@pytest.mark.parametrize("suffix", ["gtf", "gff3", "bed"])
def test_gffread_reads_the_same_exons_without_a_warning(imported, tmp_path, suffix):
    fb.export(imported(GTF).folder, file := tmp_path / f"ours.{suffix}")
    ran = subprocess.run(["gffread", "-E", "-T", file], capture_output=True, text=True, timeout=60)
    assert ran.returncode == 0 and "warning" not in ran.stderr.lower()
    assert sorted(exons_of(ran.stdout).values()) == sorted(EXONS.values())


def test_a_result_finds_its_coordinates(imported, exported, write, tmp_path):
    dataset = imported(GTF).folder
    fb.decompose(dataset, tmp_path / "out", method="greedy-width")
    text = exported(tmp_path / "out", "gtf")
    assert sorted(exons_of(text).values()) == sorted(EXONS.values())
    assert 'gene_id "G"; transcript_id "G.0"; weight "1.5"; excess "1"; reference_id "B";' in text
    with pytest.warns(UserWarning, match="own TPM"):
        assert exported(fb.decompose(write(GTF), method="greedy-width"), "gtf") == text
    moved = dataset.rename(tmp_path / "moved")
    with pytest.raises(InputError, match="`dataset`"):
        exported(tmp_path / "out", "gtf")
    assert exported(tmp_path / "out", "gtf", dataset=moved) == text


@pytest.fixture
def annotated():
    """A result with two paths that are annotated, one of them twice, and one that is not."""
    nodes = pl.DataFrame({"gene": "g", "node": [1, 2, 3, 4], "chrom": "1", "strand": "+"})
    edges = [(1, 2, 6), (1, 3, 2), (1, 4, 1), (2, 4, 6), (3, 4, 2)]
    truth = {
        "gene": "g",
        "nodes": [[1, 2, 4], [1, 2, 4], [1, 3, 4], [1, 3]],
        "transcript": ["B", "A,1", "C", "D"],
        "gene_id": ["G1", "G1", "G2", "G2"],
        "gene_name": ["=N", "=N", "M", None],
    }
    tables = {
        "edges": pl.DataFrame(edges, ["src", "dst", "flow"], orient="row").with_columns(
            gene=pl.lit("g")
        ),
        "nodes": nodes.with_columns(start=pl.col("node") * 10, end=pl.col("node") * 10 + 5),
        "truth": pl.DataFrame(truth),
    }
    return fb.decompose(tables)


def test_a_path_says_which_transcripts_it_equals(annotated, exported):
    assert re.findall(r'id "(g.\d)".*excess "\d"; (.*)', exported(annotated, "gtf")) == [
        ("g.0", 'reference_id "A,1,B"; ref_gene_id "G1"; gene_name "=N";'),
        ("g.1", 'reference_id "C"; ref_gene_id "G2"; gene_name "M";'),
        ("g.2", 'gene_name "=N,M";'),
    ]
    assert ";reference_id=A%2C1,B;ref_gene_id=G1;gene_name=%3DN\n" in exported(annotated, "gff3")
    assert exported(annotated, "csv").splitlines() == [
        "gene,solution,path,weight,nodes,excess,reference_id,ref_gene_id,gene_name",
        """g,0,0,6,1 2 4,6,"A,1,B",G1,'=N""",
        "g,0,1,2,1 3 4,2,C,G2,M",
        """g,0,2,1,1 4,1,,,"'=N,M\"""",
    ]
    assert exported(annotated, "tsv", table="genes").endswith("\t'=N,M\n")


def test_a_path_is_named_after_its_transcript_on_request(annotated, exported):
    def names(**options):
        return [line.split("\t")[3] for line in exported(annotated, "bed", **options).splitlines()]

    assert names() == ["g.0", "g.1", "g.2"] and "reference_ids" in exported.report.notices[0]
    assert names(reference_ids=True) == ["A,1", "C", "g.2"]
    assert 'transcript_id "C"; weight "2"' in exported(annotated, "gtf", reference_ids=True)


def test_each_sample_is_held_against_its_own_annotation(imported, exported, write):
    files = [write(GTF, "s1.gtf"), write(GTF.replace('"E"', '"Z"'), "s2.gtf")]
    text = exported(fb.decompose(imported(files).folder), "gtf", genes="I")
    found = re.findall(r'transcript_id "(.*?)".*reference_id "(.*?)"', text)
    assert found == [("s1:I.0", "E"), ("s2:I.0", "Z")]


def test_gene_names_survive_a_round_trip(imported, exported):
    first = imported(GTF.replace('"G";', '"G"; gene_name "TP53";'))
    for suffix in ("gtf", "gff3"):
        names = imported(exported(first.folder, suffix)).rows("truth", "transcript", "gene_name")
        assert [name for name in names if name[1]] == [("B", "TP53"), ("A", "TP53")]


def test_a_cohort_has_unique_transcripts(imported, exported, write):
    dataset = imported(GTF, abundance=[write("A\t1\n", "s1"), write("A\t2\nE\t3\n", "s2")]).folder
    assert [key[3] for key in exons_of(exported(dataset, "gtf"))] == ["s1:A", "s2:A", "s2:E"]
    assert [key[3] for key in exons_of(exported(dataset, "gtf", sample="s2"))] == ["A", "E"]
    assert "name = s2:I\n" in exported(dataset, "graph")
    assert exported(dataset, "graph", sample="s1").count("#") == 1
    assert len(exported(dataset, "tsv", table="truth", sample="s1").splitlines()) == 2
    with pytest.raises(UsageError, match="`sample`"):
        exported(dataset, "gtf", sample="s3")


def test_paths_that_cannot_be_placed_are_counted(exported):
    nodes = {"node": [1, 2, 3, 4], "chrom": list("1121"), "start": [0, 20, 40, 25], "strand": "+"}
    nodes = pl.DataFrame(nodes).with_columns(gene=pl.lit("g"), end=pl.col("start") + 10)
    truth = pl.DataFrame({"gene": "g", "nodes": [[0, 1, 2, 9], [1, 7, 2], [1, 3], [2, 4]]})
    text = exported({"truth": truth, "nodes": nodes}, "gtf")
    assert exons_of(text) == {("1", "+", "g", "g.0"): [(1, 10), (21, 30)]}
    assert [skipped.count for skipped in exported.report.skipped.values()] == [1, 1, 1]
    with pytest.raises(InputError, match="places no path"):
        exported({"truth": truth[1:], "nodes": nodes}, "gtf")


def test_the_path_format_has_catfishs_header(imported, exported, write):
    graphs = "#a\n3\n0 1 5\n1 2 5\n0 2 7.5\n#broken\n3\n0 1 5\n1 2 4\n"
    text = exported(fb.decompose(write(graphs), method="greedy-width", skip_invalid=True), "paths")
    assert text == (
        "# graph number = 0 name = a paths = 2\n7.5 0 2\n5 0 1 2\n"
        "# graph number = 1 name = broken paths = 0\n"
    )
    truth = imported(graphs, truth=write(text, "truth")).rows("truth", "gene", "weight", "nodes")
    assert truth == [("a", 7.5, [0, 2]), ("a", 5.0, [0, 1, 2])]


def test_one_solution_is_written_at_a_time(exported):
    truth = pl.DataFrame({"gene": "g", "solution": [0, 1], "weight": 1, "nodes": [[0, 1], [0, 2]]})
    assert exported({"truth": truth}, "paths").endswith("paths = 1\n1 0 1\n")
    assert exported({"truth": truth}, "paths", solution=1).endswith("paths = 1\n1 0 2\n")
    assert "other solutions than 1: 1" in exported.report.notices[0]


def test_a_graph_in_catfishs_form_is_written_as_it_is(imported, exported):
    text = (
        "# graph number = 0 name = a\n#S 0 1\n3\n0 1 5\n0 2 0.25\n1 2 5\nsubpaths\n0 1 2 3\n"
        "# graph number = 1 name = b c\n2\n0 1 1\n"
    )
    assert exported(imported(text).folder, "graph") == text
    assert not exported.report.notices


@pytest.mark.parametrize(
    ("edges", "expected"),
    [
        ("0 2 1", "2,0 1 1"),
        ("1 2 1", "2,0 1 1"),
        ("-1 1 1", "2,0 1 1"),
        ("0 2 1,1 2 3", "4,0 1 1,0 2 3,1 3 1,2 3 3"),
        ("0 1 1,0 2 3", "4,0 1 1,0 2 3,1 3 1,2 3 3"),
    ],
)
def test_ascending_edges_alone_are_not_catfishs_form(imported, exported, edges, expected):
    text = exported(imported("#g\n3\n" + edges.replace(",", "\n")).folder, "graph")
    assert text.splitlines()[1:] == expected.split(",")


def test_ids_can_be_kept(imported, exported):
    text = "# graph number = 0 name = a\n3\nb a 5 6\nc a 0 0\n"
    assert exported(imported(text).folder, "graph", keep_ids=True) == text
    with pytest.raises(UsageError, match="null-ended"):
        exported(imported(GTF).folder, "graph", keep_ids=True)


def weighted_paths(edges):
    """The multiset of flows along every path from a source to a sink, which renaming keeps."""
    after = {}
    for src, dst, flow in edges:
        after.setdefault(src, []).append((dst, flow))

    def onward(node):
        steps = after.get(node, [])
        return [(flow, *rest) for dst, flow in steps for rest in onward(dst)] if steps else [()]

    return sorted(path for node in after.keys() - {e[1] for e in edges} for path in onward(node))


@pytest.mark.parametrize("ends", ["none", "null rows"])
def test_any_graph_is_put_in_catfishs_form(imported, exported, ends):
    draw, rows, expected = random.Random(ends), [], {}
    for gene in map(str, range(40)):
        ids, flows = draw.sample(range(-5, 50), 8), Counter()
        for _ in range(draw.randint(1, 4)):
            inner = sorted(draw.sample(range(2, 6), draw.randint(1, 3)))
            tips = [draw.choice(ids[:2]), draw.choice(ids[6:])] if ends == "none" else ["s", "t"]
            path = [tips[0], *(ids[node] for node in inner), tips[1]]
            flows.update(dict.fromkeys(pairwise(path), draw.randint(1, 9)))
        edges = [(*edge, flow) for edge, flow in flows.items()]
        rows += [(gene, *(None if x in ("s", "t") else x for x in edge)) for edge in edges]
        rows.append((gene, 98, 99, 0))
        for side, tips in enumerate([ids[:2], ids[6:]]):
            totals = {tip: sum(edge[2] for edge in edges if edge[side] == tip) for tip in tips}
            if all(totals.values()):
                edges += [(tip, "t", f) if side else ("s", tip, f) for tip, f in totals.items()]
        expected[gene] = weighted_paths(edges)
    table = pl.DataFrame(rows, ["gene", "src", "dst", "flow"], orient="row")
    again = imported(exported(table, "graph")).table("edges").partition_by("gene", as_dict=True)
    for gene, paths in expected.items():
        edges = again[gene,].drop("gene").rows()
        sources, targets = {edge[0] for edge in edges}, {edge[1] for edge in edges}
        assert sources == set(range(len(sources))) and targets == {node + 1 for node in sources}
        assert all(src < dst for src, dst, _ in edges)
        assert weighted_paths(edges) == paths


def test_constraints_follow_their_nodes(imported, exported):
    text = exported(imported("#g\n#S b c\n#S b x\n3\nb c 1\nz b 1\n").folder, "graph")
    assert text == "# graph number = 0 name = g\n#S 1 2\n3\n0 1 1\n1 2 1\n"
    assert [skipped.count for skipped in exported.report.skipped.values()] == [1]


def test_invalid_genes_stay_invalid(imported, exported):
    text = exported(imported("#g\n3\n0 1 1\n1 2 nan\n2 1 NA\n").folder, "graph")
    assert text.splitlines()[1:] == ["3", "0 1 1", "1 2 NaN", "2 1 NA"]


NAMES = ["=1+1", "+a", "-b", "@c", "'=d", "007", "NA", 'a"b', "a\tb", "a\nb", "a,b;c", "#e", "é"]


@pytest.mark.parametrize(("suffix", "separator"), [("tsv", "\t"), ("csv", ",")])
def test_no_cell_starts_a_formula_and_all_come_back(imported, exported, suffix, separator):
    edges = pl.DataFrame({"gene": NAMES, "src": NAMES, "dst": None, "flow": 0.1})
    text = exported(edges, suffix)
    cells = [cell for row in csv.reader(text.splitlines(True), delimiter=separator) for cell in row]
    assert not any(cell.startswith(tuple("=+-@")) for cell in cells)
    assert imported(text).edges == edges.rows()


@pytest.mark.parametrize("suffix", ["gtf", "gff3", "bed", "graph"])
def test_no_name_breaks_a_line_or_a_field(imported, exported, suffix):
    genes = pl.DataFrame({"gene": NAMES, "node": NAMES, "chrom": NAMES})
    tables = {
        "edges": genes.select("gene", src="node", dst=pl.lit("end"), flow=1),
        "nodes": genes.with_columns(start=0, end=9, strand=pl.lit("+")),
        "truth": genes.select("gene", nodes=pl.concat_list("node")),
    }
    text = exported(tables, suffix, keep_ids=suffix == "graph")
    assert imported(text).report.counts["genes"] == len(NAMES)


@pytest.mark.parametrize("suffix", ["gtf", "gff3", "bed", "tsv", "csv", "paths", "graph"])
def test_only_an_earlier_export_is_overwritten(imported, write, tmp_path, suffix):
    dataset, file = imported(GTF).folder, tmp_path / f"new/ours.{suffix}.gz"
    fb.export(dataset, file)
    with pytest.raises(UsageError, match="`overwrite=True`"):
        fb.export(dataset, file)
    fb.export(dataset, file, overwrite=True, genes="I")
    assert b"H" not in gzip.decompress(file.read_bytes())
    assert os.listdir(file.parent) == [file.name]
    with pytest.raises(UsageError, match="did not write"):
        fb.export(dataset, write("my notes\n", f"theirs.{suffix}"), overwrite=True)
    fb.export(imported(GTF, min_nodes=99).folder, file, overwrite=True)
    assert len(gzip.decompress(file.read_bytes()).splitlines()) <= 1


@pytest.mark.parametrize(("suffix", "module"), [("gz", gzip), ("bz2", bz2), ("xz", lzma)])
def test_the_suffix_decides_the_compression(tmp_path, suffix, module):
    fb.export(pl.DataFrame({"gene": "g", "src": 0, "dst": 1}), file := tmp_path / f"x.csv.{suffix}")
    assert module.decompress(file.read_bytes()) == b"gene,src,dst\ng,0,1\n"


def test_the_input_is_not_overwritten(imported, write):
    file = write("# graph number = 0 name = a\n2\n0 1 1.00\n", "a.graph")
    with pytest.raises(UsageError, match="replace the input"):
        fb.export(imported(file).folder, file, overwrite=True)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("x.xlsx", {}, "`format` must be one of"),
        ("x.gtf", {}, "has no paths"),
        ("x.tsv", {"reference_ids": True}, "`reference_ids=True` is for"),
        ("x.bed", {"reference_ids": True}, "made from an annotation"),
        ("x.graph", {"table": "edges"}, "`table` is for"),
        ("x.tsv", {"table": "paths"}, "has no paths table"),
        ("x.tsv", {"sample": "s"}, "needs a cohort"),
        ("x.paths", {"solution": -1}, "`solution`"),
    ],
)
def test_a_wrong_call_writes_nothing(imported, tmp_path, name, options, message):
    with pytest.raises((UsageError, InputError), match=message):
        fb.export(imported("#g\n2\n0 1 1\n").folder, tmp_path / "new" / name, **options)
    assert not list(tmp_path.glob("new/*"))


def test_fly_transcripts_come_back(imported, exported, data):
    def blocks(text):
        return sorted((*f[:4], f[5], *f[9:]) for f in map(str.split, text.splitlines()))

    file = data / "fly_cds.bed.gz"
    original = gzip.decompress(file.read_bytes()).decode()
    assert blocks(exported(imported(file).folder, "bed")) == blocks(original)
