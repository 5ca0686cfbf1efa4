"""Reading frames: against their definition, in the confidence, and as CDS rows for gffread."""

import numpy as np
import polars as pl
import pytest

import flowbatch as fb
from flowbatch.kernels.assembly.frames import Sequences, reading_frames
from tests.checks.tampering import changed, setting
from tests.peers import peer
from tests.reads.alignments import tiled, write
from tests.reads.test_inferred import ACCEPTOR, DONOR

STOPS = ("TAA", "TAG", "TGA")
EXONS = [(1000, 1301), (2000, 2100), (2500, 2800), (3000, 3400)]
SIZE = 5000


def longest(bases, starts):
    """The start, end and stop of the longest frame from these starts; of equals, the first."""
    found = [(0, 0, 0)]
    for start in starts:
        ends = range(start + 3, len(bases) + 1, 3)
        stops = [end for end in ends if bases[end - 3 : end] in STOPS]
        found += [(start, stops[0], 1)] if stops else [(start, end, 0) for end in ends[-1:]]
    return min(found, key=lambda each: (each[0] - each[1], not each[2], each[1]))


def test_frames_are_the_longest_from_an_atg_and_from_anywhere():
    rng = np.random.default_rng(0)
    for _ in range(400):
        sizes = rng.integers(0, 25, 6)
        text = "".join(rng.choice(list("ATGATGCN"), sizes.sum()))
        end, nodes = sizes.cumsum(), np.flatnonzero(rng.random(6) < 0.8)
        sequences = Sequences(np.frombuffer(text.encode(), np.uint8), end - sizes, end)
        bases = "".join(text[end[node] - sizes[node] : end[node]] for node in nodes)
        starts = [at for at in range(len(bases)) if bases.startswith("ATG", at)]
        found = reading_frames(sequences, np.array([0, len(nodes)]), nodes)
        assert tuple(found[0]) == (*longest(bases, [0, 1, 2, *starts]), *longest(bases, starts))


@pytest.fixture(params="+-")
def gene(request, tmp_path):
    """A gene whose stop codon straddles its last junction, and an isoform that skips 100 bases."""
    coding = "ATG" + "GCT" + "CTAGCTAAC" * 72 + "TAA"
    rna, bases = iter(("C" * 45 + coding).ljust(1101, "C")), ["C"] * SIZE
    for start, end in EXONS:
        exon = [next(rna) for _ in range(start, end)]
        bases[start - len(ACCEPTOR) : end + len(DONOR)] = [*ACCEPTOR, *exon, *DONOR]
    text, forms = "".join(bases).lower(), [EXONS, [EXONS[0], *EXONS[2:]]]
    if request.param == "-":
        text = text[::-1].translate(str.maketrans("acgt", "tgca"))
        forms = [[(SIZE - b, SIZE - a) for a, b in exons[::-1]] for exons in forms]
    lines = (text[at : at + 61] for at in range(0, SIZE, 61))
    (tmp_path / "genome.fa").write_text("\n".join([">chr1", *lines, ""]))
    reads = [line for exons in forms for line in tiled(exons, 12, request.param)]
    return write(tmp_path / "a.bam", reads, {"chr1": SIZE}), tmp_path / "genome.fa", coding


def test_a_frameshift_lowers_the_confidence_and_a_whole_frame_raises_it(gene):
    bam, genome, coding = gene
    plain, result = (
        fb.assemble(bam, genome=g, min_confidence=0, quiet=True) for g in (None, genome)
    )
    assert "cds_start" not in plain.paths
    assert fb.check(result).ok
    moved = changed(result, paths=setting(cds_end=pl.col("cds_end") + 3))
    assert "the CDS of" in fb.check(result.source, moved).faults["fault"][0]
    paths = result.paths.join(plain.paths["stable_id", "confidence"], "stable_id").sort("length")
    shifted, whole = paths.filter(pl.col("length") > 900).iter_rows(named=True)
    assert whole["confidence"] > whole["confidence_right"]
    assert shifted["confidence"] < shifted["confidence_right"]
    span = (1045, 3001) if whole["strand"] == "+" else (SIZE - 3001, SIZE - 1045)
    assert (whole["cds_start"], whole["cds_end"], whole["cds_length"]) == (*span, len(coding))
    assert (whole["cds_complete"], whole["nmd"], shifted["cds_length"]) == (True, False, None)


@pytest.mark.parametrize("suffix", ["gtf", "gff3"])
def test_gffread_spells_the_cds_rows(gene, tmp_path, suffix):
    (bam, genome, coding), file = gene, tmp_path / f"coding.{suffix}"
    other = tmp_path / "b.bam"
    other.write_bytes(bam.read_bytes())
    fb.export(fb.assemble([bam, other], genome=genome, pool=True, quiet=True), file, cds=True)
    rows = [row for line in file.read_text().splitlines() if "CDS" in (row := line.split("\t"))]
    phases = [row[7] for row in rows][:: 1 if rows[0][6] == "+" else -1]
    assert phases == ["0", "2", "1", "1"][: 3 + (suffix == "gff3")]
    spelled = peer("gffread", "-g", genome, "-x", "-", file).stdout
    assert "".join(spelled.splitlines()[1:]).upper() == (
        coding if suffix == "gff3" else coding[:-3]
    )


def test_cds_rows_need_a_genome(gene, tmp_path):
    with pytest.raises(fb.UsageError, match="with a genome"):
        fb.export(fb.assemble(gene[0], quiet=True), tmp_path / "a.gtf", cds=True)
