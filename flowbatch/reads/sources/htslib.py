"""SAM, CRAM and BAM without blocks, turned into BAM by htslib in a process of its own."""

import gzip
import io
import os
import re
import subprocess
import sys
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from io import BufferedIOBase
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from typing import IO, cast

from flowbatch.errors import InputError
from flowbatch.formats.bgzf import BGZF_START, END_OF_FILE
from flowbatch.formats.text import quoted
from flowbatch.reads.axis import header_sequences, plain_name
from flowbatch.reads.sources.cram import can_be_checked, checked_containers
from flowbatch.reads.sources.inputs import GZIP, Form, Input, Replay
from flowbatch.tables.threads import in_background

_SAMTOOLS = """
import sys, pysam
try:
    pysam.view(*sys.argv[1:], catch_stdout=False)
except pysam.SamtoolsError as error:
    sys.exit(error.value.partition("stderr=")[2] or "samtools failed")
sys.stderr.write(pysam.view.get_messages())
"""
_CUT_SHORT = ("EOF marker is absent", "truncated")
_NO_REFERENCE = ("Unable to fetch reference", "Failed to populate reference", "MD5 checksum")
_UNKNOWN_CONTIG = re.compile(r'unrecognized reference name "(.*)"; treated as unmapped')
_BLANK_LINES = re.compile(rb"\n[ \t\r\n]*\n")
_REMOTE = re.compile(r"(?!file:(/(?!/)|///))[A-Za-z][A-Za-z0-9+.-]*:")
_DAMAGE = (EOFError, zlib.error, gzip.BadGzipFile)
_CHUNK = 1 << 20


@contextmanager
def as_bam(
    source: Input, stream: BufferedIOBase, fasta: Path | None, scratch: Path, threads: int
) -> Iterator[BufferedIOBase]:
    """The stream as uncompressed BAM. htslib's error takes the place of any that it causes."""
    # Without a path of its own, htslib would look for a CRAM's reference on the internet.
    nowhere = dict.fromkeys(["REF_PATH", "REF_CACHE"], "no-references/%s")
    path, has_genome = source.path, fasta is not None
    with TemporaryFile(dir=scratch) as log, TemporaryDirectory(dir=scratch) as folder:
        is_checked = False
        try:
            stream = _unpacked(stream)
            if source.form is Form.CRAM:
                stream, is_checked, header = _cram_header(stream)
                fasta = _reference(header, fasta, Path(folder))
        except _DAMAGE:
            raise InputError(f"{path}: the file is damaged or cut short.") from None
        options = ["-T", str(fasta)] if fasta else []
        chunks: Iterator[bytes] = iter(partial(stream.read, _CHUNK), b"")
        if threads > 1 and (source.form is Form.SAM or is_checked):
            options += ["-@", str(threads)]
            chunks = checked_containers(stream, _CHUNK) if is_checked else chunks
        command = [sys.executable, "-c", _SAMTOOLS, "-u", "--no-PG", *options, "-"]
        process = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            cwd=scratch,
            env=os.environ | nowhere,
        )
        assert process.stdin and process.stdout
        pipe = process.stdin
        _widen(pipe, process.stdout)
        feeding = in_background(lambda: _feed(chunks, pipe, source.form is Form.SAM))
        failure = None
        try:
            yield cast(BufferedIOBase, process.stdout)
            if process.stdout.read(1):  # A region has ended before the file.
                return
            process.wait()
        except InputError as error:
            failure = error
            with suppress(subprocess.TimeoutExpired):
                process.wait(0.5)
        finally:
            has_ended = process.poll() is not None
            process.kill()
            process.wait()
            process.stdout.close()
        log.seek(0)
        messages = log.read(1 << 16).decode(errors="replace")
    if has_ended and (process.returncode or _CUT_SHORT[0] in messages):
        raise InputError(f"{path}: {_explain(messages, has_genome)}")
    if failure:
        raise failure
    if cause := feeding.result():
        raise InputError(f"{path}: {cause}")
    if unknown := _UNKNOWN_CONTIG.search(messages):
        raise InputError(
            f"{path}{_line_of(source, unknown[1])}: a record lies on the contig "
            f"{quoted(unknown[1])}, which has no @SQ line. Add that to the header."
        )


def _widen(*pipes: IO[bytes]) -> None:
    """Or the two processes would wait for each other after every 64 KiB."""
    with suppress(ImportError, AttributeError, OSError):
        import fcntl

        for pipe in pipes:
            fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, _CHUNK)


class _Watched(io.RawIOBase):
    """Gzip that, if it is in bgzip's blocks, must end with their marker."""

    def __init__(self, head: bytes, rest: BufferedIOBase) -> None:
        self._stream, self._last = Replay(head, rest, is_own=False), b""
        self._is_blocked = bool(BGZF_START.match(head))

    def read(self, size: int = -1) -> bytes:
        chunk = self._stream.read(size) or b""
        self._last = (self._last + chunk)[-len(END_OF_FILE) :]
        if size and not chunk and self._is_blocked and self._last != END_OF_FILE:
            raise EOFError
        return chunk


def _unpacked(stream: BufferedIOBase) -> BufferedIOBase:
    if (head := stream.read(16)).startswith(GZIP):
        return gzip.GzipFile(fileobj=_Watched(head, stream))
    return io.BufferedReader(Replay(head, stream, is_own=False))


def _cram_header(stream: BufferedIOBase) -> tuple[BufferedIOBase, bool, bytes]:
    """The whole stream again, whether it `can_be_checked`, and the text of its first container."""
    head = stream.read(30)
    head += stream.read(min(int.from_bytes(head[26:], "little"), 1 << 30) + 1024)
    packed = head.find(GZIP + b"\x08", 30, 128)
    text = head if packed < 0 else zlib.decompressobj(31).decompress(head[packed:], 1 << 30)
    lines = text[max(text.find(b"@SQ\t"), 0) :].partition(b"\0")[0]
    return io.BufferedReader(Replay(head, stream, is_own=False)), can_be_checked(head), lines


def _reference(header: bytes, fasta: Path | None, folder: Path) -> Path | None:
    """The genome, with an index that has the CRAM's own names.

    Older versions of htslib download a sequence that they lack from the address under `UR`. Such a
    one is listed past the end of the file, where reading it fails.
    """
    rows = Path(f"{fasta}.fai").read_text(errors="replace").splitlines() if fasta else []
    places = dict(row.split("\t", 1) for row in rows)
    plain = {plain_name(name): place for name, place in places.items()}
    for tags in header_sequences(header):
        names = [tags["SN"], *tags.get("AN", "").split(",")]
        found = [*map(places.get, names), *(plain.get(plain_name(name)) for name in names)]
        if _REMOTE.match(tags.get("UR", "")):
            length = tags.get("LN", "")
            found.append(f"{max(int(length), 1) if length.isdecimal() else 1}\t{1 << 50}\t60\t61")
        if place := next(filter(None, found), None):
            places[tags["SN"]] = place
    if not places:
        return None
    link = folder.absolute() / "genome.fa"
    link.symlink_to(fasta.absolute()) if fasta else link.write_text(">none\n")
    Path(f"{link}.fai").write_text("".join(f"{name}\t{row}\n" for name, row in places.items()))
    return link


def _feed(chunks: Iterator[bytes], pipe: IO[bytes], is_text: bool) -> str | None:
    """Copy a file, a text without its blank lines. Tells why it seems not to be whole."""
    held = b""
    with suppress(BrokenPipeError), pipe:
        try:
            for chunk in chunks:
                if is_text:  # The last line end waits, as blank lines may follow it.
                    chunk = held + chunk
                    end = len(chunk.rstrip())
                    chunk, held = _BLANK_LINES.sub(b"\n", chunk[:end]), chunk[end:]
                pipe.write(chunk)
        except _DAMAGE:
            return "the file is damaged or cut short."
        pipe.write(b"\n" * is_text)
    if is_text and b"\n" not in held:
        return "the last line has no end, so the file may be cut short."
    return None


def _line_of(source: Input, contig: str) -> str:
    """Where the first record on a contig is. A pipe cannot be read again."""
    if source.pipe:
        return ""
    with source.open() as stream:
        for number, line in enumerate(_unpacked(stream), 1):
            if line[:1] != b"@" and line.split(b"\t", 3)[2:3] == [contig.encode()]:
                return f", line {number}"
    return ""


def _explain(messages: str, has_genome: bool) -> str:
    if any(sign in messages for sign in _NO_REFERENCE):
        if has_genome:
            return "this CRAM was written with another reference than --genome."
        return "this CRAM needs its reference, which is never downloaded. Give it with --genome."
    if "no SQ lines" in messages:
        return "this SAM has no header that names its chromosomes. Write it with samtools view -h."
    lines = [line.rpartition("] ")[2] for line in messages.splitlines() if line.strip()]
    causes = "; ".join(quoted(line) for line in lines[:3])
    return f"the file is damaged or cut short. htslib says: {causes}."
