"""Every reader on files as other systems save them, on damaged files, and at its limits."""

import bz2
import gzip
import lzma
import random

import pytest

from flowbatch import InputError, UsageError

GTF = 'é\tx\texon\t{}\t{}\t.\t-\t.\tgene_id "Gé"; transcript_id "{}"; transcript_version "1";\n'
SAMPLES = {
    "graph": "# gé\n#T 5 0 1 2\n3\n0 1 5\n1 2 5\nsubpaths\n0 1 2.0\n# h\n#S 0 1\n2\n0 1 2.5\n",
    "csv": 'gene,src,dst,flow\ngé,0,1,5\ngé,1,2,5\n"h,1",,1,2.5\n',
    "tsv": "gene\tsrc\tdst\tflow\ngé\t0\t1\t5\nh\t0\t1\t2.5\n",
    "gtf": GTF.format(1, 9, "A") + GTF.format(20, 29, "A") + GTF.format(5, 25, "B"),
    "gff3": "##gff-version 3\né\tx\tmRNA\t1\t29\t.\t+\t.\tID=A;Parent=Gé;TPM=2\n"
    "é\tx\texon\t1\t9\t.\t+\t.\tParent=A\né\tx\texon\t20\t29\t.\t+\t.\tParent=A\n",
    "bed": "é\t0\t30\tA\t0\t+\t0\t30\t0\t2\t10,10,\t0,20,\né\t5\t9\tB\t0\t+\t5\t9\t0\t1\t4\t0\n",
    "abundance": "Name\tLength\tTPM\nA.1\t9\t2.5\nB\t9\t4\né\t9\t1\n",
    "truth": "# gé\n5 0 1 2\n# h\n2.5 0 1\n",
    "constraints": "# gé\n2\n5 0 1 2\n1 0 1\n# h\n0\n",
}
N_DAMAGED = 40
PLAIN_GRAPHS = "# gé\n3\n0 1 5\n1 2 5\n# h\n2\n0 1 2.5\n"
BESIDE = {"abundance": SAMPLES["gtf"], "truth": PLAIN_GRAPHS, "constraints": PLAIN_GRAPHS}

SAVED_AS = {
    "gzip": lambda text: gzip.compress(text.encode()),
    "bgzip": lambda text: b"".join(gzip.compress(p.encode()) for p in (text[:9], text[9:], "")),
    "bzip2": lambda text: bz2.compress(text.encode(), 1),
    "xz": lambda text: lzma.compress(text.encode(), preset=0),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "cp1252": lambda text: text.encode("cp1252"),
    "one stray byte": lambda text: text.encode().replace("é".encode(), b"\xe9", 1),
    "decomposed accents": lambda text: text.replace("é", "e\u0301").encode(),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n \n\n")).encode(),
    "trailing spaces": lambda text: text.replace("\n", "  \n").encode(),
    "trailing tabs": lambda text: text.replace("\n", "\t\t\n").encode(),
    "indented": lambda text: (" " + text.replace("\n", "\n ")).encode(),
    "no final newline": lambda text: text.rstrip().encode(),
}


@pytest.fixture
def read(imported, write):
    """All tables that come of a file of some kind."""

    def tables(kind, content):
        if kind in BESIDE:
            found = imported(BESIDE[kind], **{kind: write(content, "beside")})
        else:
            found = imported(content)
        return {path.name: found.rows(path.name) for path in found.folder.glob("*/")}

    return tables


@pytest.mark.parametrize("kind", SAMPLES)
def test_every_way_of_saving_gives_the_same_tables(read, kind):
    clean = read(kind, SAMPLES[kind])
    assert clean["edges"]
    for form, save in SAVED_AS.items():
        assert read(kind, save(SAMPLES[kind])) == clean, form


@pytest.mark.parametrize("size", [1, 2, 3, 5])
def test_line_numbers_hold_wherever_a_read_ends(imported, monkeypatch, size):
    monkeypatch.setattr("flowbatch.formats.text.BLOCK_SIZE", size)
    with pytest.raises(InputError, match="line 41: the flow in 'é 1 x'"):
        imported(("#gé\r\n2\r\n\r\n0 1 5\r\n" * 10 + "é 1 x").encode("utf-16"))


def test_another_code_page_is_named(imported):
    content = "#ген\n2\n0 1 1\n".encode("cp1251")
    assert "--encoding" in imported(content).report.notices[0]
    assert imported(content, encoding="cp1251").edges == [("ген", 0, 1, 1)]
    with pytest.raises(UsageError, match="--encoding"):
        imported(content, encoding="rot13")
    with pytest.raises(InputError, match="not valid utf-8"):
        imported(content, encoding="utf-8")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"\n \n", "empty"),
        (gzip.compress(SAMPLES["graph"].encode())[:-12], "truncated"),
        (b"PK\x03\x04rest", "Excel workbook"),
        (b"PAR1rest", "Parquet"),
        (b"#g\n2\n0 1 \x00\n", "line 3: this is not text"),
        (b"Dear reader,\nthis is a letter.\n", "line 1: 'Dear reader,' does not start"),
        (b"# Notes\n\nThese are some notes about it.\n", "line 3"),
        (b">chr1\nACGT\n", "does not start"),
    ],
    ids=range(9),
)
def test_other_files_are_refused(imported, content, message):
    with pytest.raises(InputError, match=message):
        imported(content)


@pytest.mark.parametrize(
    ("start", "filler", "message"),
    [
        (b"#g\n2\n0 1 1\n", b"7", "line 4: the line is longer than the limit, 8 MiB"),
        (b"#g\n2\n", b"0 1 1\n", "line 1: the graph that starts here is larger than the limit"),
        (b"", b"#" * 99 + b"\n", "more blank and comment lines than the limit"),
        (b'gene,src,dst\n"g', b"x" * 99 + b"\n", "line 2: a quotation mark opens a cell"),
    ],
    ids=["line", "graph", "preamble", "cell"],
)
def test_reading_stops_at_a_limit(imported, start, filler, message):
    megabyte = gzip.compress(filler * ((1 << 20) // len(filler)))
    # A reader that went on to the end would stop at the damage there, with another message.
    with pytest.raises(InputError, match=message):
        imported(gzip.compress(start) + megabyte * 80 + b"damage")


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


def graphs_definition(text):
    """The edges of a text graph without subpaths, read line by line."""
    rows = [line.split() for line in text.splitlines()]
    return [row for row in rows if len(row) > 1 and not row[0].startswith("#")]


@pytest.mark.parametrize("kind", SAMPLES)
def test_a_damaged_file_gives_tables_or_one_line(read, kind):
    draw, n_refused = random.Random(kind), 0
    for _ in range(N_DAMAGED):
        try:
            assert "edges" in read(kind, damaged(SAMPLES[kind].encode(), draw))
        except (InputError, UsageError) as error:
            assert "\n" not in str(error)
            n_refused += 1
    assert 0 < n_refused < N_DAMAGED


def test_a_damaged_graph_is_refused_or_read_as_it_stands(imported):
    draw, n_read = random.Random(0), 0
    for _ in range(3 * N_DAMAGED):
        content = damaged(PLAIN_GRAPHS.replace("é", "").encode(), draw).replace(b"\x0b", b" ")
        try:
            edges = imported(content).edges
        except InputError:
            continue
        rows = graphs_definition(content.decode("cp1252"))
        assert [[str(node) for node in edge[1:3]] for edge in edges] == [row[:2] for row in rows]
        flows = [float(flow) for row in rows for flow in row[2:]]
        assert [flow for edge in edges for flow in edge[3:]] == pytest.approx(flows, nan_ok=True)
        n_read += 1
    assert n_read > N_DAMAGED / 2
