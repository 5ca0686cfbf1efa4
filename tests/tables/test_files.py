"""Tables from other writers, and damaged files."""

import io
import random
import uuid
from decimal import Decimal

import duckdb
import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import flowbatch as fb
from flowbatch.tables.dataset import open_dataset
from flowbatch.tables.files import parquet_bytes
from tests.engine.toy import chains

EDGES = chains(40)
FORK = pl.DataFrame({"src": [0, 0, 1], "dst": [1, 2, 2], "flow": [5, 3, 5]})
ZONED = pa.timestamp("us", "+05:30")
SPARE = {
    "offset": pa.scalar(1, ZONED),
    "zone": pa.scalar(1, pa.timestamp("us", "Asia/Kolkata")),
    "no zone": pa.scalar(1, pa.timestamp("us", "Mars/Olympus")),
    "nested": pa.scalar({"at": [1]}, pa.struct({"at": pa.list_(ZONED)})),
    "wide": pa.scalar(Decimal(1), pa.decimal256(50, 0)),
    "map": pa.scalar([("a", 1)], pa.map_(pa.string(), pa.int8())),
    "time": pa.scalar(1, pa.time32("s")),
    "span": pa.scalar(1, pa.duration("s")),
}


def read(source, **options):
    return open_dataset(source, **options).table("edges").read()


@pytest.mark.parametrize("spare", SPARE)
def test_an_unused_column_is_never_decoded(tmp_path, capfd, spare):
    rows = EDGES.to_arrow().add_column(0, "x", pa.repeat(SPARE[spare], len(EDGES)))
    pq.write_table(rows, tmp_path / "e.parquet", row_group_size=25)
    for name, writer in (("e.arrow", pa.ipc.new_file), ("e.arrows", pa.ipc.new_stream)):
        with writer(str(tmp_path / name), rows.schema) as stream:
            stream.write_table(rows, 25)
    for source in (*tmp_path.iterdir(), rows, rows.to_reader()):
        table = open_dataset(source).table("edges")
        assert pl.concat(chunk.read() for chunk in table.chunks(37)).equals(EDGES)
        assert table.scan().filter(src=1).head(3).collect().equals(EDGES.filter(src=1)[:3])
    assert fb.sql(tmp_path / "e.parquet", "FROM edges").equals(EDGES)
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize(
    "value", ["INTERVAL 1 DAY", "uuid()", "TIMETZ '01:00:00+02'", "MAP {1: 2}"]
)
def test_an_unused_column_from_duckdb(tmp_path, capfd, value):
    EDGES.write_parquet(tmp_path / "plain.parquet")
    query = f"SELECT {value} AS x, * FROM '{tmp_path}/plain.parquet'"
    duckdb.connect().sql(query).write_parquet(str(tmp_path / "e.parquet"))
    assert read(tmp_path / "e.parquet").equals(EDGES)
    assert capfd.readouterr().err == ""


def test_repeated_and_unreadable_columns_matter_only_if_they_are_used(tmp_path):
    file, rows = tmp_path / "e.parquet", EDGES.to_arrow()
    pq.write_table(rows.append_column("x", rows["src"]).append_column("x", rows["src"]), file)
    assert read(file).equals(EDGES)
    with pytest.raises(fb.InputError, match=r"'x' of .*e\.parquet is two columns"):
        read(file, columns="flow=x")
    pq.write_table(rows.append_column("x", pa.repeat(SPARE["offset"], len(rows))), file)
    with pytest.raises(fb.InputError, match=r"'x' of .* is timestamp.* must hold numbers"):
        read(file, columns="flow=x")


def test_ids_of_rare_types(tmp_path):
    file, name = tmp_path / "e.parquet", uuid.UUID(bytes=b"0123456789abcdef")
    duckdb.connect().sql(f"SELECT UUID '{name}' AS gene, 0 src, 1 dst").write_parquet(str(file))
    assert read(file).row(0) == ("0123456789abcdef", 0, 1)
    EDGES.cast({"src": pl.Int128, "dst": pl.Int128}).write_parquet(file)
    assert read(file).rows() == EDGES.rows()


@pytest.mark.parametrize("encoding", ["PLAIN", "DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY"])
def test_every_encoding_of_text(tmp_path, encoding):
    options = {"use_dictionary": False, "column_encoding": {"gene": encoding}}
    pq.write_table(EDGES.to_arrow(), tmp_path / "e.parquet", **options)
    assert read(tmp_path / "e.parquet").equals(EDGES)


@pytest.mark.parametrize("write", [pl.DataFrame.write_parquet, pl.DataFrame.write_ipc])
@pytest.mark.parametrize("text", [pl.Categorical, pl.Enum(["g", "s", "t"]), pl.Binary])
@pytest.mark.parametrize("lists", [pl.List, lambda item: pl.Array(item, 2)])
def test_the_types_that_polars_writes(tmp_path, write, text, lists):
    rows = pl.DataFrame({"gene": "g", "constraint": [0, 1], "nodes": [["s", "t"], None], "x": None})
    write(rows.cast({"gene": text, "nodes": lists(text)}), tmp_path / "c")
    table = open_dataset({"constraints": tmp_path / "c"}).table("constraints")
    assert table.read().equals(rows.drop("x"))


def test_sql_sums_the_column_that_the_tasks_read(tmp_path):
    FORK.select(pl.lit(100).alias("Flow"), pl.all(), gene=pl.lit("g")).write_parquet(
        tmp_path / "0.pq"
    )
    assert fb.sql(tmp_path, "SELECT sum(flow) FROM edges").item() == 13


def test_sql_reads_parts_whose_spare_columns_differ(tmp_path):
    FORK.select(pl.lit(1).alias("x"), pl.all(), gene=pl.lit("g")).write_parquet(
        tmp_path / "0.parquet"
    )
    FORK.select("flow", "dst", "src", gene=pl.lit("h")).write_parquet(tmp_path / "1.parquet")
    assert fb.sql(tmp_path, "SELECT sum(flow), sum(src) FROM edges").row(0) == (26, 2)


@pytest.mark.parametrize(
    "header",
    [
        ["source", "target", "weight"],
        ["u", "v", "flow"],
        ["Gene ID", "From", "To", "Flow"],
        ["gene", "src", "dst", "weight"],
        ["gene", "src", "dst", "FLOW"],
    ],
)
def test_frames_and_files_follow_one_rule(tmp_path, header):
    rows = FORK.select(pl.lit("graph"), pl.all())[:, -len(header) :]
    rows.columns = header
    rows.write_csv(tmp_path / "graph.csv")
    rows.write_parquet(tmp_path / "graph.parquet")
    for source in (*tmp_path.iterdir(), rows, rows.lazy(), rows.to_pandas(), rows.to_arrow()):
        found = fb.decompose(source).paths.select("gene", "weight", "nodes").rows()
        assert found == [("graph", 5, [0, 1, 2]), ("graph", 3, [0, 2])]


@pytest.mark.parametrize(
    ("header", "words"),
    [(["u", "v", "locus"], "no column 'gene'"), (["u", "from", "to"], "could both be the src")],
)
def test_frames_and_files_are_refused_alike(tmp_path, header, words):
    rows = FORK.rename(dict(zip(FORK.columns, header, strict=True)))
    rows.write_csv(tmp_path / "graph.csv")
    for source in (rows, tmp_path / "graph.csv"):
        with pytest.raises(fb.InputError, match=words):
            fb.check(source)


def test_spare_columns_with_usual_names_change_nothing():
    spare = {"sample_id": pl.int_range(pl.len()), "weight": -1, "low": 0, "high": 9, "Edge": 1}
    assert read(EDGES.with_columns(**spare)).equals(EDGES)
    for weight in (pl.int_range(pl.len()) - 1, pl.lit("heavy")):
        graph = EDGES.drop("flow").with_columns(weight=weight)
        assert fb.check(graph).ok
        assert fb.check(graph, cover := fb.path_cover(graph)).ok
        assert cover.paths.equals(fb.path_cover(graph.drop("weight")).paths)


def written_by(writer):
    if writer == "flowbatch":
        return bytes(parquet_bytes(EDGES))
    buffer = io.BytesIO()
    if writer == "pyarrow":
        pq.write_table(EDGES.to_arrow(), buffer, compression="none", row_group_size=80)
    else:
        EDGES.write_parquet(buffer, compression=writer)
    return buffer.getvalue()


def damaged(content, seed):
    rng, content = random.Random(seed), bytearray(content)
    for _ in range(rng.choice([1, 1, 3])):
        place, size = rng.randrange(4, len(content) - 4), rng.choice([1, 1, 4])
        content[place : place + size] = rng.choice(
            [rng.randbytes(size), b"\xff" * size, bytes(size)]
        )
    return content


@pytest.mark.parametrize("writer", ["flowbatch", "pyarrow", "uncompressed", "zstd"])
def test_a_damaged_file_is_read_or_named_and_nothing_is_printed(tmp_path, capfd, writer):
    file, whole, refusals = tmp_path / "edges.parquet", written_by(writer), []
    for seed in range(300):
        file.write_bytes(damaged(whole, seed))
        try:
            rows = read(file)
        except fb.InputError as error:
            refusals.append(str(error))
        else:
            assert writer != "flowbatch" or rows.equals(EDGES)
    assert len(refusals) > 50
    assert all(str(file) in line and "\n" not in line for line in refusals)
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("writer", ["pyarrow", "uncompressed"])
def test_planning_names_a_damaged_file_too(tmp_path, capfd, writer):
    file, whole, refusals = tmp_path / "edges.parquet", written_by(writer), []
    for seed in range(300):
        file.write_bytes(damaged(whole, seed))
        try:
            edges = open_dataset(file).table("edges")
            keys, offsets, rows = edges.runs()
            assert (
                keys[np.repeat(range(len(keys)), np.diff(offsets))]
                .hstack(rows)
                .equals(edges.read())
            )
        except fb.InputError as error:
            refusals.append(str(error))
    assert len(refusals) > 20
    assert all(str(file) in line and "\n" not in line for line in refusals)
    assert capfd.readouterr().err == ""


def test_every_command_names_a_damaged_part(tmp_path, cli):
    EDGES.write_parquet(source := tmp_path / "edges.parquet")
    out = fb.decompose(source, tmp_path / "out").path
    content = (part := out / "paths/part-00000.parquet").read_bytes()
    part.write_bytes(content[:4] + b"\xff" * 40 + content[44:])
    for words in (
        ("check", source, out),
        ("sql", out, "FROM path_nodes", "-o", tmp_path / "a.csv"),
        ("export", out, "-o", tmp_path / "a.tsv"),
        ("plot", out, "--gene", "g00001", "-o", tmp_path / "a.svg"),
    ):
        ran = cli(*words)
        assert (ran.status, ran.err.count("\n")) == (2, 1)
        assert f"cannot read {part}" in ran.err


def test_a_seal_that_another_writer_has_copied_is_no_damage(tmp_path):
    rows = pq.read_table(pa.BufferReader(written_by("flowbatch")))
    metadata = pq.read_metadata(pa.BufferReader(written_by("flowbatch"))).metadata
    rows = rows.replace_schema_metadata({"flowbatch": metadata[b"flowbatch"]})
    pq.write_table(rows[:7], tmp_path / "e.parquet")
    assert read(tmp_path / "e.parquet").equals(EDGES[:7])
