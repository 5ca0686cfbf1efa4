"""Files that are damaged or past a limit, and runs that are killed."""

import gzip
import io
import random
import signal
import struct
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

import flowbatch as fb
from flowbatch.formats.report import Report
from flowbatch.reads.sources import bam
from tests.engine.processes import ROOT
from tests.reads.alignments import (
    GENE,
    Imported,
    moved,
    pair,
    read,
    tiled,
    write,
)
from tests.reads.bgzf import packed


@pytest.mark.parametrize("suffix", ["bam", "sam"])
def test_a_file_out_of_order_names_its_first_such_record(load, tmp_path, suffix):
    lines = [*tiled(), read([(500, 600)], name="late"), read([(400, 500)], name="later")]
    with pytest.raises(
        fb.InputError, match=r"not sorted.*'late' at chr1:501 comes after chr1:3301"
    ):
        load(write(tmp_path / f"a.{suffix}", lines, sort=False))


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


def test_a_repeated_contig_is_named(load, tmp_path):
    plain = gzip.decompress(write(tmp_path / "a.bam", tiled()).read_bytes())
    (tmp_path / "a.bam").write_bytes(packed(plain.replace(b"chr2", b"chr1")))
    text = write(tmp_path / "a.sam", tiled()).read_text()
    (tmp_path / "a.sam").write_text(text.replace("chr2", "chr1"))
    for name in ("a.bam", "a.sam"):
        with pytest.raises(fb.InputError, match="chr1"):
            load(tmp_path / name)


def small_bam(tmp_path):
    return packed(gzip.decompress(write(tmp_path / "a.bam", tiled(step=40)).read_bytes()), 300)


def n_read(content):
    return sum(len(rows) for rows, _ in bam.Bam(Path("a"), io.BytesIO(content), Report(), 1))


@pytest.mark.parametrize("chunk", [50, 1 << 20])
def test_a_cut_at_any_byte_is_an_error(tmp_path, monkeypatch, chunk):
    monkeypatch.setattr(bam, "CHUNK", chunk)
    whole = small_bam(tmp_path)
    assert n_read(whole) == 21
    for size in range(len(whole)):
        with pytest.raises(fb.InputError, match="cut short"):
            n_read(whole[:size])


def test_damage_to_any_compressed_byte_is_an_error_or_harmless(tmp_path):
    whole, rng, n_refused = small_bam(tmp_path), random.Random(0), 0
    for at in range(len(whole)):
        for value in {0, 255, rng.randrange(256)} - {whole[at]}:
            try:
                assert n_read(whole[:at] + bytes([value]) + whole[at + 1 :]) == 21
            except fb.InputError:
                n_refused += 1
    assert n_refused > 2 * len(whole)


def test_a_block_that_claims_to_be_empty_is_not_believed(tmp_path):
    header = gzip.decompress(write(tmp_path / "a.bam", []).read_bytes())
    records = gzip.decompress(write(tmp_path / "a.bam", tiled()).read_bytes())[len(header) :]
    first, (second, end) = packed(header), (packed(records)[:-28], packed(b""))
    assert n_read(first + second + end) == len(tiled())
    with pytest.raises(fb.InputError, match="checksum"):
        n_read(first + second[:-8] + bytes(8) + end)


def test_zlib_stands_in_where_deflate_hides_its_library(tmp_path):
    whole = small_bam(tmp_path)
    (tmp_path / "a.bam").write_bytes(whole)
    (tmp_path / "b.bam").write_bytes(whole[:-33] + bytes([whole[-33] ^ 1]) + whole[-32:])
    script = """
import sys, deflate, pytest, flowbatch as fb
getattr(deflate, '_deflate', deflate).__file__ = None
from flowbatch.kernels.reads import inflating
from tests.reads.test_damage import n_read
print(inflating._IS_EXPORTED, n_read(open(sys.argv[1], 'rb').read()))
with pytest.raises(fb.InputError, match='checksum'):
    n_read(open(sys.argv[2], 'rb').read())
"""
    command = [sys.executable, "-c", script, tmp_path / "a.bam", tmp_path / "b.bam"]
    assert subprocess.check_output(command, text=True, cwd=ROOT) == "False 21\n"


@pytest.mark.parametrize("workers", [1, 4])
def test_a_fault_late_in_a_file_ends_all_threads(load, tmp_path, monkeypatch, workers):
    monkeypatch.setattr(bam, "CHUNK", 2000)
    lines = [*tiled(), read([(500, 600)], name="late"), *tiled(moved(GENE, 9000), step=1)]
    plain = gzip.decompress(write(tmp_path / "a.bam", lines, sort=False).read_bytes())
    (tmp_path / "a.bam").write_bytes(packed(plain, 1000))
    before = set(threading.enumerate())
    with pytest.raises(fb.InputError, match="'late' at chr1:501"):
        load(tmp_path / "a.bam", workers=workers)
    for thread in set(threading.enumerate()) - before:
        thread.join(30)
        assert not thread.is_alive()


def test_a_file_sorted_by_name_is_refused(load, tmp_path):
    lines = pair([(1000, 1100)], [(1200, 1300)]) + pair([(1100, 1200)], [(1300, 1400)])
    with pytest.raises(fb.InputError, match=r"chr1:1101 comes after chr1:1201\. Sort it"):
        load(write(tmp_path / "a.bam", lines, sort=False))


def test_sizes_past_the_limits_are_refused_before_their_bytes_are_read(load, tmp_path):
    header = gzip.decompress(write(tmp_path / "a.bam", []).read_bytes())
    cases = {
        "1,073,741,824": b"BAM\1" + struct.pack("<i", 2**30 + 1),
        "16,777,216": b"BAM\1" + struct.pack("<ii", 0, 2**24 + 1),
        "64 MiB": header + struct.pack("<i", 2**26 + 1),
    }
    for limit, content in cases.items():
        (tmp_path / "a.bam").write_bytes(packed(content))
        with pytest.raises(fb.InputError, match=f"the limit, {limit}"):
            load(tmp_path / "a.bam")


def test_one_damaged_sample_fails_the_import(load, tmp_path):
    good = write(tmp_path / "good.bam", tiled())
    (tmp_path / "worse.bam").write_bytes(good.read_bytes()[:-28])
    for pool in (False, True):
        with pytest.raises(fb.InputError, match=r"worse\.bam: the file is cut short"):
            fb.import_files([good, tmp_path / "worse.bam"], tmp_path / "out", pool=pool)
        assert not (tmp_path / "out").exists()


def test_a_killed_run_leaves_no_dataset_and_can_be_run_again(tmp_path):
    """It is killed while it waits for its second sample, with parts of the first on disk."""
    first, output = write(tmp_path / "a.bam", tiled()), tmp_path / "out"
    code = (
        "import sys, flowbatch.formats.parts as parts; parts.PART_ROWS = 1;"
        "import flowbatch; flowbatch.import_files([sys.argv[1], '-'], sys.argv[2])"
    )
    with subprocess.Popen(
        [sys.executable, "-c", code, first, output], stdin=subprocess.PIPE
    ) as run:
        run.stdin.write(first.read_bytes() + packed(b"") * 3000)
        run.stdin.flush()
        deadline = time.monotonic() + 300
        while not (is_begun := any(output.glob(".flowbatch/regions/*/0.json"))):
            if run.poll() is not None or time.monotonic() > deadline:
                break
            time.sleep(0.05)
        run.kill()
    assert is_begun and run.returncode == -signal.SIGKILL
    assert not list(output.rglob("*.parquet"))
    with pytest.raises(fb.FlowbatchError):
        fb.path_cover(output)
    assert Imported(output, fb.import_files(first, output)).spans == GENE
    assert not (output / ".flowbatch").exists()
