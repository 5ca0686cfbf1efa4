"""Every file of a folder is read as a table, or the user is told why it is not."""

import random
import re
import shutil
from collections import Counter

import polars as pl
import pytest

import flowbatch as fb
from flowbatch.tables.dataset import open_dataset
from flowbatch.tables.layout import BOOKKEEPING, folder_layout

EDGES = pl.DataFrame({"gene": "g", "src": [0, 1, 2, 2], "dst": [2, 2, 3, 4], "flow": [5, 3, 5, 3]})
CROSSING = pl.DataFrame({"gene": "g", "constraint": 0, "nodes": [[0, 2, 4]]})
NODES = pl.DataFrame(
    {"gene": "g", "node": range(5), "chrom": "c", "start": range(0, 500, 100), "strand": "+"}
).with_columns(end=pl.col("start") + 50)
TRUTH = pl.DataFrame(
    {"gene": "g", "solution": 0, "path": [0, 1], "weight": [5, 3], "nodes": [[0, 2, 3], [1, 2, 4]]}
)
TABLES = {"edges": EDGES, "constraints": CROSSING, "nodes": NODES, "truth": TRUTH}


def put(file, content):
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text(content) if isinstance(content, str) else content.write_parquet(file)
    return file


def as_spark_writes(folder, rows):
    for index, part in enumerate([rows[:1], rows[1:]]):
        put(folder / f"part-0000{index}-9f2c-c000.snappy.parquet", part)
        put(folder / f".part-0000{index}-9f2c-c000.snappy.parquet.crc", "crc")
    put(folder / "_SUCCESS", "")


@pytest.mark.filterwarnings("error")
def test_every_table_may_be_a_folder_of_parts(tmp_path):
    for name, rows in TABLES.items():
        as_spark_writes(tmp_path / f"{name}.parquet", rows)
    result = fb.decompose(tmp_path, tmp_path / "out")
    assert result.genes.select("status", "n_paths").row(0) == ("optimal", 3)
    assert fb.check(tmp_path, result).ok
    assert not fb.check(tmp_path, fb.decompose(EDGES)).ok
    for name, rows in TABLES.items():
        assert fb.sql(result, f"SELECT count(*) FROM {name}").item() == rows.height
    assert fb.export(result, result.path / "out.bed").counts["transcripts"] == 3
    assert fb.evaluate(result, tmp_path).counts["scored"] == 1
    assert fb.plot(result, gene="g").axes


@pytest.mark.parametrize(
    "place",
    [
        "Constraints.parquet",
        "constraints.PARQUET",
        "constraints.snappy.parquet",
        "constraints.parquet.gzip",
        "constraints",
        "constraints/000000_0",
        "constraints.pq/day=1/0.parquet",
    ],
)
def test_other_spellings_of_a_table(tmp_path, place):
    put(tmp_path / "edges.parquet", EDGES)
    put(tmp_path / place, CROSSING)
    assert open_dataset(tmp_path).table("constraints").read().equals(CROSSING)


@pytest.mark.parametrize("top", ["", "edges", "edges.parquet"])
def test_hive_parts_need_no_suffix(tmp_path, top):
    for place in ("sample=A/000000_0", "sample=B/0.parquet", "sample=C/000000_0_copy_1"):
        put(tmp_path / top / place, EDGES)
    for source in (tmp_path, tmp_path / top / "sample=*"):
        samples = open_dataset(source).table("edges").read()["sample"]
        assert Counter(samples) == {"A": 4, "B": 4, "C": 4}


def random_folder(folder, rng):
    """Each part has a gene of its own. Gives the genes by table, and the files to tell of."""
    genes, told = {}, []

    def part(file, name):
        genes.setdefault(name, set()).add(gene := str(file.relative_to(folder)))
        put(file, TABLES[name].with_columns(gene=pl.lit(gene)))

    names = ["edges", *rng.sample(["constraints", "nodes", "truth"], rng.randrange(4))]
    for parent in rng.choice([[folder], [folder / "sample=A", folder / "sample=B"]]):
        for name in names:
            if rng.random() < 0.3:
                part(parent / (name + rng.choice([".parquet", ".pq"])), name)
                continue
            place = parent / (name + rng.choice(["", ".parquet"]))
            for file in rng.sample(["0.parquet", "000000_0", "x=1/a.c000", "d/1.PQ"], 2):
                part(place / file, name)
            for file in rng.sample(["_SUCCESS", ".0.parquet.crc", "_metadata", ".DS_Store"], 2):
                put(place / file, "")
            for file in rng.sample(["0.parquet.bak", ".1.parquet", "_temporary/0/2.parquet"], 1):
                told.append(put(place / file, TABLES[name]))
            told.append(put(place / "000001_0", "ORC"))
        for file in rng.sample(["edges.old.parquet", "more/edges.parquet", "Edges.arrow"], 2):
            told.append(put(parent / file, EDGES))
        for file in rng.sample(["constraints.csv", "README", "run/run.json"], rng.randrange(4)):
            told.append(put(parent / file, "text"))
    return genes, told


@pytest.mark.parametrize("seed", range(40))
def test_each_file_is_used_or_counted(tmp_path, seed):
    genes, told = random_folder(tmp_path, random.Random(seed))
    dataset, layout = open_dataset(tmp_path), folder_layout(tmp_path, None)
    assert {name: set(dataset.table(name).read()["gene"]) for name in dataset.names} == genes
    assert sum(int(re.match(r"Ignored (\d+)", line)[1]) for line in dataset.notices) == len(told)
    lists = [*layout.tables.items(), *layout.left_out.items()]
    for file in filter(lambda path: path.is_file(), tmp_path.rglob("*")):
        (home,) = [key for key, paths in lists for path in paths if file.is_relative_to(path)]
        assert (file in told) == (home not in (*genes, BOOKKEEPING))


def test_every_function_and_command_tells_of_a_file_once(tmp_path, cli):
    source, out = tmp_path / "in", tmp_path / "out"
    for name in ("edges", "nodes", "truth"):
        put(source / f"{name}.parquet", TABLES[name])
    file = put(source / "constraints.csv", "gene,constraint,nodes")
    line = f"Ignored 1 file in another format than Parquet or Arrow (first: {file})."
    for call in (
        lambda: fb.decompose(source, out),
        lambda: fb.check(source, out),
        lambda: fb.sql(out, "FROM edges"),
        lambda: fb.evaluate(out, source),
        lambda: fb.plot(out, gene="g"),
        lambda: fb.export(out, tmp_path / "a.bed"),
    ):
        with pytest.warns(UserWarning, match="Ignored") as caught:
            call()
        assert [str(each.message) for each in caught] == [line]
    for words in (("decompose", source, "-o", tmp_path / "again"), ("check", source)):
        assert cli(*words).err.count(line) == 1


@pytest.mark.parametrize("copy", ["part-00000 (1).parquet", "part-00007.parquet", "old/0.parquet"])
def test_only_a_results_own_parts_are_read(tmp_path, copy):
    out = fb.decompose(EDGES, tmp_path / "out").path
    put(out / "paths" / copy, pl.read_parquet(out / "paths/part-00000.parquet"))
    with pytest.warns(UserWarning, match="1 file among the parts of a run, but not written by it"):
        assert fb.sql(out, "SELECT count(*) FROM paths").item() == 2
    report = fb.export(out, tmp_path / "paths.tsv")
    assert len((tmp_path / "paths.tsv").read_text().splitlines()) == 3
    assert copy in report.notices[0]


def test_merged_parts_must_have_the_runs_rows(tmp_path):
    out = fb.decompose(EDGES, tmp_path / "out").path
    merged = (out / "paths/part-00000.parquet").rename(out / "paths/all.parquet")
    assert fb.open_result(out).paths.height == 2
    shutil.copy(merged, out / "paths/copy.parquet")
    with pytest.raises(fb.InputError, match="0 of its 1 parts, and 4 rows for 2"):
        fb.open_result(out)


def test_an_imported_dataset_may_be_added_to_but_not_by_a_copy(tmp_path):
    EDGES.write_csv(tmp_path / "edges.csv")
    fb.import_files(tmp_path / "edges.csv", folder := tmp_path / "in")
    shutil.copy(folder / "edges/part-00000.parquet", folder / "edges/copy.parquet")
    put(folder / "edges/more.parquet", EDGES.with_columns(gene=pl.lit("h")))
    for source in (folder, folder / "edges", folder / "edges/*.parquet"):
        dataset = open_dataset(source)
        assert Counter(dataset.table("edges").read()["gene"]) == {"g": 4, "h": 4}
        assert "same content as a part" in dataset.notices[0]


def test_links_are_followed_but_not_in_circles(tmp_path):
    put(tmp_path / "in/edges/0.parquet", EDGES)
    (tmp_path / "in/edges/up").symlink_to(tmp_path / "in")
    (tmp_path / "in/constraints.parquet").symlink_to(tmp_path / "gone")
    dataset = open_dataset(tmp_path / "in")
    assert dataset.table("edges").n_rows == 4
    with pytest.raises(fb.InputError, match=r"cannot read .*constraints\.parquet"):
        dataset.table("constraints")


def test_a_delta_table_with_deleted_rows_is_refused(tmp_path):
    put(tmp_path / "0.parquet", EDGES)
    put(tmp_path / f"_delta_log/{0:020}.json", '{"add":{"path":"0.parquet"}}')
    assert open_dataset(tmp_path).table("edges").n_rows == 4
    put(tmp_path / f"_delta_log/{1:020}.json", '{"remove":{"path":"0.parquet"}}')
    with pytest.raises(fb.InputError, match="Delta table"):
        open_dataset(tmp_path)


@pytest.mark.filterwarnings("ignore:Ignored")
@pytest.mark.parametrize("flow", ["high", -1.5, [1]])
def test_tables_and_columns_that_nothing_asks_for_change_nothing(tmp_path, flow):
    put(tmp_path / "edges.parquet", EDGES)
    put(tmp_path / "nodes.parquet", NODES.with_columns(flow=pl.lit(flow)))
    put(tmp_path / "fragments.parquet", "no table")
    put(tmp_path / "fragments/0.parquet", EDGES)
    result = fb.decompose(tmp_path)
    assert result.paths.equals(fb.decompose(EDGES).paths)
    assert fb.check(tmp_path, result).ok
    assert fb.sql(result, "SELECT sum(flow) FROM edges JOIN nodes ON src = node").item() == 16
    assert fb.export(result, tmp_path / "out.bed").counts["transcripts"] == 2


@pytest.mark.parametrize("column", ["gene_id", "gene_name", "count"])
@pytest.mark.parametrize("value", [2.5, [1], True])
def test_a_spare_column_of_the_truth_changes_no_score(column, value):
    result, truth = fb.decompose(EDGES), TRUTH.with_columns(pl.lit(value).alias(column))
    expected = fb.evaluate(result, {"truth": TRUTH}).summary
    assert fb.evaluate(result, {"truth": truth}).summary.equals(expected)


def test_a_nodes_flow_is_read_on_request():
    dataset = open_dataset({"edges": EDGES, "nodes": NODES.with_columns(flow=2.5)})
    assert "flow" not in dataset.table("nodes").schema
    assert dataset.table("nodes", "flow").read()["flow"].to_list() == [2.5] * 5
