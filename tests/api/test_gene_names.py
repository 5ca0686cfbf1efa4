"""Genes chosen by a name or an id that is not their stored name."""

import polars as pl
import pytest

import flowbatch as fb

# Gene id, gene name, chromosome, and where each exon of 10 bases starts.
TRANSCRIPTS = [
    ("ENSG01.4", "TP53", "17", [1, 101, 201]),
    ("ENSG01.4", "TP53", "17", [1, 201]),
    ("ENSG02.1", "Y_RNA", "1", [1]),
    ("ENSG03.1", "Y_RNA", "2", [1]),
    ("ENSG04", "LEFT", "3", [1, 101]),
    ("ENSG05", "RIGHT", "3", [101, 201]),
    ("SPLIT", "APART", "4", [1]),
    ("SPLIT", "APART", "4", [101]),
    ("MSTRG.1", "SPLIT", "5", [1]),
]
GTF = "".join(
    f"{chrom}\tx\texon\t{start}\t{start + 9}\t.\t+\t.\t"
    f'gene_id "{gene}"; transcript_id "T{number}"; gene_name "{name}";\n'
    for number, (gene, name, chrom, starts) in enumerate(TRANSCRIPTS)
    for start in starts
)
GRAPHS = "".join(
    f"# graph number = 0 name = {name}\n2\n0 1 5\n"
    for name in ("ENSG1 from_file = x", "ENSG11 from_file = x", "B k=1", "B k=2", "C k=1", "C")
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("names")
    (folder / "a.gtf").write_text(GTF)
    (folder / "a.graph").write_text(GRAPHS)
    fb.import_files(folder / "a.gtf", folder / "in")
    fb.decompose(folder / "in", folder / "out")
    fb.decompose(folder / "a.gtf", folder / "of-text", quiet=True)
    return folder


def exported_genes(source, tmp_path, genes, **options):
    report = fb.export(source, tmp_path / "a.tsv", genes=genes, overwrite=True, **options)
    return sorted(set(pl.read_csv(tmp_path / "a.tsv", separator="\t")["gene"])), report.notices


@pytest.mark.parametrize("source", ["in", "a.gtf", "out", "of-text"])
@pytest.mark.parametrize(
    ("asked", "genes"),
    [
        ("TP53", ["ENSG01.4"]),
        ("ENSG01,TP53,ENSG01.4", ["ENSG01.4"]),
        ("RIGHT", ["ENSG04+ENSG05"]),
        ("ENSG04.7", ["ENSG04+ENSG05"]),
        ("SPLIT", ["SPLIT"]),
        ("APART", ["SPLIT", "SPLIT~2"]),
    ],
)
def test_a_name_finds_its_genes(folder, tmp_path, source, asked, genes):
    found, notices = exported_genes(folder / source, tmp_path, asked)
    assert found == genes
    assert any("ambiguous" in notice for notice in notices) == (len(genes) > 1)
    assert not any("lacks" in notice for notice in notices)


def test_near_misses_are_counted_and_not_taken(folder, tmp_path):
    found, notices = exported_genes(folder / "out", tmp_path, "TP53,TP5,ENSG01.3,MSTRG")
    assert found == ["ENSG01.4"]
    assert notices == ["Skipped ids of `genes` that the input lacks: 3 (first: 'ENSG01.3')."]


def test_a_task_records_the_stored_names_and_says_what_is_ambiguous(folder, cli, tmp_path):
    (tmp_path / "hits.csv").write_text("p,Symbol\n0.1,TP53\n0.2,Y_RNA\n")
    ran = cli("decompose", folder / "in", "--genes", tmp_path / "hits.csv", "-o", tmp_path / "out")
    assert ran.err.count("ambiguous") == 1
    assert "'Y_RNA' is ambiguous: it names 2 genes, 'ENSG02.1', 'ENSG03.1'" in " ".join(
        ran.err.split()
    )
    result = fb.open_result(tmp_path / "out")
    expected = ["ENSG01.4", "ENSG02.1", "ENSG03.1"]
    assert result.run["input"]["genes"] == result.genes["gene"].to_list() == expected
    assert fb.check(folder / "in", result).ok
    assert fb.check(folder / "in", folder / "out", genes="TP53").n_genes == 1


def test_check_says_which_names_it_could_not_pin_down(folder, cli):
    ran = cli("check", folder / "in", folder / "out", "--genes", "Y_RNA,typo")
    assert ran.status == 0 and "for 2 genes" in ran.err
    assert ran.err.count("is ambiguous") == ran.err.count("lacks: 1 (first: 'typo')") == 1
    ran = cli("check", folder / "in", folder / "out", "--genes", "typo")
    assert ran.status == 2 and "'typo' names none" in ran.err


def test_check_takes_the_recorded_genes_as_they_are(folder, tmp_path):
    edges = pl.read_parquet(folder / "in/edges")
    result = fb.decompose(edges, genes="TP53,SPLIT", quiet=True)
    assert result.genes["gene"].to_list() == ["SPLIT"]
    assert fb.check(folder / "in", result).ok


def test_a_result_has_the_names_of_its_input_wherever_that_is(folder, tmp_path):
    compact = fb.safe_paths(folder / "in", form="optimal")
    assert fb.expand(compact, genes="TP53").genes["gene"].to_list() == ["ENSG01.4"]
    orphan = fb.decompose(pl.read_parquet(folder / "in/edges"), tmp_path / "out").path
    assert exported_genes(orphan, tmp_path, "TP53", dataset=folder / "in")[0] == ["ENSG01.4"]
    assert exported_genes(orphan, tmp_path, "ENSG05")[0] == ["ENSG04+ENSG05"]


def test_plot_takes_one_gene(folder):
    title = fb.plot(folder / "out", gene="TP53").axes[0].get_title("left")
    assert title == "TP53 (ENSG01.4): 2 paths, optimal"
    with pytest.raises(fb.UsageError, match=r"ambiguous: .* 'ENSG02.1', 'ENSG03.1'. Choose"):
        fb.plot(folder / "out", gene="Y_RNA")
    part = fb.decompose(folder / "in", genes="ENSG03.1")
    assert "(ENSG03.1)" in fb.plot(part, gene="Y_RNA").axes[0].get_title("left")


def test_the_name_in_a_header_is_found_without_the_fields_after_it(folder):
    result = fb.decompose(folder / "a.graph", genes="ENSG1,C")
    assert result.genes["gene"].to_list() == ["C", "ENSG1 from_file = x"]
    whole = fb.decompose(folder / "a.graph")
    assert fb.plot(whole, gene="ENSG1").axes[0].get_title("left").startswith("ENSG1 from_file = x:")
    with pytest.raises(fb.UsageError, match="'B' is ambiguous"):
        fb.plot(whole, gene="B")


@pytest.mark.parametrize("name", ["a.graph", "a.gtf"])
def test_a_message_names_the_users_file(folder, cli, tmp_path, name):
    ran = cli("decompose", folder / name, "--genes", "nothing", "-o", tmp_path / "out")
    assert ran.status == 2 and f"no gene of {folder / name}:" in ran.err


def test_no_message_names_the_copy_of_a_lazy_frame(tmp_path):
    edges = pl.LazyFrame({"gene": "g", "src": 0, "dst": 1, "flow": 1})
    with pytest.raises(fb.UsageError, match="no gene of the edges table:"):
        fb.decompose(edges, tmp_path / "out", genes="nothing")
