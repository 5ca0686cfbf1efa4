import csv
import re
import shutil
import sys

import polars as pl
import pytest

import flowbatch as fb

NAMES = ["x'); DROP VIEW paths; --", "=1+1", "[red]a[/red]", 'a,"b"\nc', "007", "基因"]


def edges(*genes):
    """Each gene has the paths 0 1 2 of weight 5 and 0 2 of weight 3."""
    rows = [(gene, *row) for gene in genes for row in [(0, 1, 5), (1, 2, 5), (0, 2, 3)]]
    return pl.DataFrame(rows, ["gene", "src", "dst", "flow"], orient="row")


@pytest.fixture
def out(tmp_path):
    """In a folder whose name is a glob and has a quote."""
    (folder := tmp_path / "it's [1]").mkdir()
    edges("g").write_parquet(folder / "edges.parquet")
    return fb.decompose(folder / "edges.parquet", folder / "out").path


@pytest.fixture(scope="module")
def named():
    return fb.decompose(edges(*NAMES))


def test_paths_are_unnested_into_nodes_and_edges(out):
    nodes = fb.sql(out, "SELECT path, step, node FROM path_nodes ORDER BY ALL")
    assert nodes.rows() == [(0, 0, 0), (0, 1, 1), (0, 2, 2), (1, 0, 0), (1, 1, 2)]
    steps = fb.sql(out, "SELECT path, weight, step, src, dst FROM path_edges ORDER BY ALL")
    assert steps.rows() == [(0, 5, 0, 0, 1), (0, 5, 1, 1, 2), (1, 3, 0, 0, 2)]


def test_parallel_edges_keep_their_ids_and_a_lone_node_has_no_edge():
    rows = [("g", "s", "t", 5, 7), ("g", "s", "t", 2, 8), ("h", None, "x", 1, 0)]
    rows.append(("h", "x", None, 1, 1))
    result = fb.decompose(pl.DataFrame(rows, ["gene", "src", "dst", "flow", "edge"], orient="row"))
    steps = fb.sql(result, "SELECT gene, weight, src, dst, edge FROM path_edges ORDER BY edge")
    assert steps.rows() == [("g", 5, "s", "t", 7), ("g", 2, "s", "t", 8)]
    assert fb.sql(result, "SELECT node FROM path_nodes WHERE gene = 'h'").item() == "x"


def test_the_paths_of_a_cohort_add_up_to_its_edges_in_sql():
    dataset = fb.simulate(genes=20, samples=2)
    query = """
        SELECT count(*), count(*) FILTER (flow = total)
        FROM (SELECT sample, gene, src, dst, sum(weight) AS total FROM path_edges GROUP BY ALL)
        NATURAL JOIN edges
    """
    n_inner = dataset.scan("edges").drop_nulls().collect().height
    assert fb.sql(fb.decompose(dataset), query).row(0) == (n_inner, n_inner)


def test_the_input_has_our_column_names_whatever_its_file_has(tmp_path):
    edges("g").rename({"flow": "depth"}).write_csv(tmp_path / "edges.csv")
    fb.decompose(tmp_path / "edges.csv", tmp_path / "out", column={"flow": "depth"})
    assert fb.sql(tmp_path / "out", "SELECT sum(flow) FROM edges").item() == 13


def test_a_moved_input_is_asked_for(out, cli, tmp_path):
    moved, query = tmp_path / "moved.parquet", "SELECT count(*) AS n FROM edges"
    shutil.move(out.parent / "edges.parquet", moved)
    lost = cli("sql", out, query)
    assert (lost.status, "--dataset" in lost.err) == (2, True)
    assert cli("sql", out, query, "--dataset", moved).out == "n\n3\n"


def test_a_pipe_gets_tsv(out, cli):
    ran = cli("sql", out, "SELECT gene, weight, nodes, '-' AS strand FROM paths ORDER BY path")
    assert (ran.status, ran.err) == (0, "")
    assert ran.out == "gene\tweight\tnodes\tstrand\ng\t5\t0 1 2\t-\ng\t3\t0 2\t-\n"


def test_a_terminal_gets_the_first_rows_and_no_markup(out, cli, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    ran = cli("sql", out, "SELECT '[red]' || chr(27) || '[2J' AS name FROM range(500)")
    assert ran.out.count("[red] [2J") == 100
    assert "first 100 rows" in ran.err


def test_a_terminal_gets_wide_rows_in_parts_with_whole_words(out, cli, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setenv("COLUMNS", "80")
    shown = re.sub(r"\x1b\[\d*m", "", cli("sql", out, "FROM genes").out)
    assert {*fb.open_result(out).genes.columns, "optimal"} <= set(shown.split())
    assert max(map(len, shown.splitlines())) <= 80


def test_names_stay_text_in_frames_and_files(named, tmp_path):
    query = "SELECT gene, nodes FROM paths WHERE path = 0 ORDER BY gene"
    expected = [(name, [0, 1, 2]) for name in sorted(NAMES)]
    assert fb.sql(named, query).rows() == expected
    assert fb.sql(named, query, tmp_path / "rows.parquet") == len(NAMES)
    assert pl.read_parquet(tmp_path / "rows.parquet").rows() == expected
    fb.sql(named, query, tmp_path / "rows.csv")
    with open(tmp_path / "rows.csv", newline="", encoding="utf-8") as file:
        assert list(csv.reader(file))[1:] == [
            [name.replace("=", "'="), "0 1 2"] for name in sorted(NAMES)
        ]


def test_no_rows_keep_the_header_and_many_rows_have_one(named, tmp_path):
    assert fb.sql(named, "SELECT 1 AS a, 2 AS a WHERE false", tmp_path / "none.csv") == 0
    assert (tmp_path / "none.csv").read_text() == "a,a_1\n"
    assert fb.sql(named, "FROM range(300000)", tmp_path / "many.tsv") == 300_000
    assert pl.read_csv(tmp_path / "many.tsv")["range"].to_list() == list(range(300_000))


@pytest.mark.parametrize("name", ["rows.csv", "rows.parquet"])
def test_overwrite_replaces_only_what_a_query_wrote(named, tmp_path, name):
    file = tmp_path / name
    fb.sql(named, "SELECT 1 AS n", file)
    with pytest.raises(fb.UsageError, match="`overwrite=True`"):
        fb.sql(named, "SELECT 1 AS n", file)
    assert fb.sql(named, "SELECT 1 AS n FROM range(2)", file, overwrite=True) == 2
    file.write_text("my own notes")
    with pytest.raises(fb.UsageError, match="so it stays"):
        fb.sql(named, "SELECT 1 AS n", file, overwrite=True)
    assert file.read_text() == "my own notes"


@pytest.mark.parametrize(
    ("query", "output", "words"),
    [
        ("SELEC 1", "a.csv", "syntax error"),
        ("", "a.csv", "End it with a SELECT"),
        ("FROM pahts", "a.csv", "There are genes, path_edges, path_nodes, paths"),
        ("SELECT wieght FROM paths", "a.csv", '"weight"'),
        ('FROM genes WHERE gene = "g"', "a.csv", "single quotes"),
        ("SELECT end FROM genes", "a.csv", "double quotes"),
        ("SELECT gene::INT FROM genes", "a.parquet", "Could not convert"),
        ("SELECT INTERVAL 1 DAY AS span", "a.csv", "column span is an interval"),
        ("SELECT union_value(a := 1) AS either", "a.csv", "column either is"),
        ("FROM genes", "a.xlsx", "must end in"),
        ("FROM genes", "paths/a.parquet", "would become a part"),
    ],
)
def test_a_mistake_is_one_line_and_writes_nothing(out, cli, query, output, words):
    before = set(out.rglob("*"))
    ran = cli("sql", out, query, "-o", out / output)
    assert (ran.status, ran.out, ran.err.count("\n")) == (2, "", 1)
    assert words in ran.err
    assert set(out.rglob("*")) == before
