"""Seeded damage to files: one line of error, or what a plain reading of the file gives."""

import bz2
import gzip
import io
import lzma
import random
import re

import polars as pl
import pytest

import flowbatch as fb
from flowbatch import InputError
from tests.formats.samples import PLAIN_GRAPHS, SAMPLES

N_DAMAGED = 24


def damaged(content, draw):
    for _ in range(draw.randint(1, 3)):
        at, to = sorted(draw.randrange(len(content) + 1) for _ in range(2))
        junk = draw.choice(
            [*(bytes([b]) for b in b'\t\n\r ,;"#-.=%{0\x00\x0b\xff'), b"9" * 25, b"nan", b"1e999"]
        )
        content = draw.choice(
            [
                content[:at],
                content[:at] + content[to:],
                content[:to] + content[at:],
                content[:at] + junk + content[at:],
                content[:at] + junk + content[at + 1 :],
            ]
        )
    return content


def accepted(read, content, seed, damage=damaged, count=N_DAMAGED):
    """The damaged forms that `read` takes, each with its result. Some must be refused."""
    draw, taken = random.Random(seed), []
    for _ in range(count):
        form = damage(content, draw)
        try:
            taken.append((form, read(form)))
        except InputError as error:
            assert "\n" not in str(error)
    assert len(taken) < count
    return taken


def lines_of(content):
    lines = re.split("[\r\n]", content.decode("cp1252"))
    return [line.strip() for line in lines if line.strip()]


def rows_of(content, separator=None):
    lines = [line for line in lines_of(content) if not line.startswith("#")]
    return [[cell.strip(' "\x0b') for cell in line.split(separator)] for line in lines]


def same_edges(rows, found):
    edges = [edge[1:] for edge in found["edges"]]
    ends = [["" if node is None else str(node) for node in edge[:2]] for edge in edges]
    assert ends == [row[:2] for row in rows]
    flows = [float(flow) for row in rows for flow in row[2:] if flow]
    read = [flow for edge in edges for flow in edge[2:] if flow is not None]
    assert read == pytest.approx(flows, nan_ok=True)


def check_graph(content, found):
    same_edges([row for row in rows_of(content) if len(row) > 1], found)


def check_table(content, found):
    rows = [row for row in rows_of(content, ",") if any(row)]
    if (header := ["gene", "src", "dst", "flow"]) in rows:  # Another header means other columns.
        rows = rows[rows.index(header) + 1 :]
        assert [edge[0] for edge in found["edges"]] == [row[0] for row in rows]
        same_edges([row[1:] for row in rows], found)


def same_borders(exons, found):
    cuts = {x for node in found["nodes"] for x in node[3:5]}
    borders = {x for exon in exons for x in exon}
    assert cuts <= borders if found["skipped"] else cuts == borders


def check_gff(content, found):
    exons = [row[3:5] for row in rows_of(content, "\t") if row[2] == "exon"]
    same_borders({(int(start) - 1, int(end)) for start, end in exons}, found)


def check_bed(content, found):
    exons = []
    for row in rows_of(content, "\t"):
        sizes, offsets = (map(int, cell.strip(",").split(",")) for cell in row[10:12])
        starts = [int(row[1]) + offset for offset in offsets]
        exons += [(start, start + size) for start, size in zip(starts, sizes, strict=True)]
    same_borders(exons, found)


def check_abundances(content, found):
    if any(len(row) > 8 for row in found["truth"]):  # Another header makes it a matrix.
        assert "TPM" not in rows_of(content, "\t")[0]
        return
    stated = {row[0]: row[2] for row in rows_of(content, "\t") if len(row) > 2}
    for _, _, _, weight, _, transcript, *_ in found["truth"]:
        assert weight == float(stated.get(transcript) or stated[transcript + ".1"])


def check_paths(table, number, nodes):
    def check(content, found):
        rows = [row for row in rows_of(content) if len(row) > 1]
        paths = [(path[number], list(map(str, path[nodes]))) for path in found.get(table, [])]
        assert sorted(paths) == sorted((float(row[0]), row[1:]) for row in rows)

    return check


DEFINITIONS = {
    "graph": (PLAIN_GRAPHS, check_graph),
    "csv": (SAMPLES["tsv"].replace("\t", ","), check_table),
    "gtf": (SAMPLES["gtf"], check_gff),
    "gff3": (SAMPLES["gff3"], check_gff),
    "bed": (SAMPLES["bed"], check_bed),
    "abundance": (SAMPLES["abundance"], check_abundances),
    "truth": (SAMPLES["truth"], check_paths("truth", 3, 4)),
    "constraints": (SAMPLES["constraints"], check_paths("constraints", 3, 2)),
}


@pytest.mark.parametrize("kind", DEFINITIONS)
def test_damaged_text_is_refused_or_read_as_it_stands(read, kind):
    text, check = DEFINITIONS[kind]
    taken = accepted(lambda form: read(kind, form), text.encode("cp1252"), kind)
    assert taken
    for content, found in taken:
        check(content, found)


@pytest.mark.parametrize("kind", ["graph", "csv"])
def test_damaged_tags_and_quotes_give_edges_or_one_line(read, kind):
    taken = accepted(lambda form: read(kind, form), SAMPLES[kind].encode(), kind)
    assert taken and all("edges" in found for _, found in taken)


def with_wrong_bytes(content, draw):
    """Cut short, or with other bytes anywhere after the mark of its format."""
    if draw.random() < 0.2:
        return content[: draw.randrange(6, len(content))]
    changed = bytearray(content)
    for _ in range(draw.randint(1, 3)):
        changed[draw.randrange(6, len(content))] = draw.randrange(256)
    return bytes(changed)


@pytest.mark.parametrize("compression", [gzip, bz2, lzma], ids=lambda module: module.__name__)
def test_damaged_compression_never_changes_the_tables(read, compression):
    content = SAMPLES["graph"].encode()
    clean, packed = read("graph", content), compression.compress(content)
    for _, found in accepted(lambda form: read("graph", form), packed, 0, with_wrong_bytes, 60):
        assert found == clean


EDGES = pl.DataFrame(
    [(f"a long gene name {i}", *edge) for i in range(10) for edge in [(0, 1, 5), (1, 2, 5)]],
    ["gene", "src", "dst", "flow"],
    orient="row",
)
WRITERS = {
    "parquet": EDGES.write_parquet,
    "ipc": EDGES.write_ipc,
    "compressed ipc": lambda stream: EDGES.write_ipc(stream, compression="lz4"),
    "ipc stream": EDGES.write_ipc_stream,
}


def saved(form):
    WRITERS[form](stream := io.BytesIO())
    return stream.getvalue()


@pytest.fixture
def n_rows(write, tmp_path):
    """Reads the bytes of a table, all the way to text."""

    def read(content):
        report = fb.export(write(content, "edges"), tmp_path / "x.tsv.gz", overwrite=True)
        (tmp_path / "x.tsv.gz").unlink()
        return report.counts["rows"]

    return read


@pytest.mark.parametrize("form", WRITERS)
def test_a_damaged_table_gives_all_rows_or_one_line(n_rows, form):
    """These formats have no checksum, so a changed value cannot be noticed."""
    taken = accepted(n_rows, saved(form), form, with_wrong_bytes, 60)
    assert {count for _, count in taken} == {EDGES.height}


@pytest.mark.parametrize("form", ["ipc", "ipc stream"])
def test_an_arrow_buffer_of_absurd_size_is_not_allocated(n_rows, form):
    content, size = saved(form), (8 * EDGES.height).to_bytes(8, "little")
    with pytest.raises(InputError, match="damaged"):
        n_rows(content.replace(size, (1 << 60).to_bytes(8, "little")))
