"""Every reader on files as other systems save them, and at its limits."""

import bz2
import gzip
import lzma
import struct
import zlib

import pytest

from flowbatch import InputError, UsageError
from flowbatch.formats.report import Report
from flowbatch.formats.text import TextFile
from tests.formats.samples import SAMPLES


def bgzip_block(data):
    packed = zlib.compress(data)[2:-4]
    header = b"\x1f\x8b\x08\x04\0\0\0\0\0\xff\x06\0BC\x02\0" + struct.pack("<H", len(packed) + 25)
    return header + packed + struct.pack("<II", zlib.crc32(data), len(data))


SAVED_AS = {
    "gzip": lambda text: gzip.compress(text.encode()),
    "bgzip": lambda text: b"".join(bgzip_block(p.encode()) for p in (text[:9], text[9:], "")),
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
}
LAID_OUT_AS = {
    "windows": lambda text: gzip.compress(text.replace("\n", "\r\n").encode("utf-16")),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n \n\n")).encode(),
    "trailing spaces": lambda text: text.replace("\n", "  \n").encode(),
    "trailing tabs": lambda text: text.replace("\n", "\t\t\n").encode(),
    "indented": lambda text: (" " + text.replace("\n", "\n ")).encode(),
    "no final newline": lambda text: text.rstrip().encode("cp1252"),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_every_way_of_saving_gives_the_same_text(write, form):
    text = "".join(SAMPLES.values())
    file = TextFile(write(SAVED_AS[form](text)), Report())
    assert b"".join(block.data for block in file.blocks(64)).decode() == text


@pytest.mark.parametrize("kind", SAMPLES)
def test_every_layout_gives_the_same_tables(read, kind):
    clean = read(kind, SAMPLES[kind])
    assert clean["edges"]
    for form, save in LAID_OUT_AS.items():
        assert read(kind, save(SAMPLES[kind])) == clean, form


@pytest.mark.parametrize("size", [1, 2, 3, 5])
def test_line_numbers_hold_wherever_a_read_ends(imported, monkeypatch, size):
    monkeypatch.setattr("flowbatch.formats.text.BLOCK_SIZE", size)
    with pytest.raises(InputError, match="line 41: the flow in 'é 1 x'"):
        imported(("#gé\r\n2\r\n\r\n0 1 5\r\n" * 10 + "é 1 x").encode("utf-16"))


def test_bgzip_cut_between_blocks_gets_a_notice(imported):
    blocks = [bgzip_block(data) for data in (b"#g\n3\n0 1 5\n", b"1 2 5\n", b"")]
    assert not imported(b"".join(blocks)).report.notices
    assert "may be cut short" in imported(blocks[0]).report.notices[0]


def test_another_code_page_is_named(imported):
    content = "#ген\n2\n0 1 1\n".encode("cp1251")
    assert "`encoding`" in imported(content).report.notices[0]
    assert imported(content, encoding="cp1251").edges == [("ген", 0, 1, 1)]
    with pytest.raises(UsageError, match="`encoding`"):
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
        (b"##gff-version 3\n", "expected a row of GTF"),
        (b">chr1\nACGT\n", "does not start"),
        (b"Name\tLength\tTPM\nt1\t900\t2.5\n", "holds abundances"),
    ],
    ids=range(11),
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
