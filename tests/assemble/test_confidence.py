"""What moves the confidence of a new chain: humps, weak sites, and how complete the guide is."""

import polars as pl
import pytest

import flowbatch as fb
from flowbatch.display.summary import show_summary
from tests.reads.alignments import GENE, gtf, moved, stretch, tiled, write
from tests.reads.test_inferred import DONOR, EXONS, Genes


def test_a_hump_of_coverage_is_no_transcript_of_its_own(tmp_path):
    exons = [(at, at + 120) for at in range(1000, 6000, 400)]
    hump = stretch(exons, 510, 330)
    bam = write(tmp_path / "a.bam", tiled(exons, 1) * 2 + tiled(hump, 1) * 5)
    paths = fb.assemble(bam, quiet=True).paths
    assert paths["length"].to_list() == [120 * len(exons)]


def test_a_weak_splice_site_lowers_the_confidence(tmp_path):
    found = []
    for donor in (DONOR, "GTCCCCC"):
        result = Genes(tmp_path, "+", donor).assemble(tiled(EXONS, 40), min_confidence=0)
        found.append(result.paths.filter(pl.col("length") > 1300)["confidence"].item())
    assert found[1] < found[0] - 0.03


def test_new_chains_are_doubted_the_more_the_guide_has_and_the_summary_counts_them(
    tmp_path, capsys
):
    """Forty genes, of which the first also skips an exon."""
    genes = [moved(GENE, 10_000 * number) for number in range(40)]
    lines = [line for exons in genes for line in tiled(exons, 8)] + tiled(GENE[::2], 16)
    bam, found = write(tmp_path / "a.bam", lines), []
    for n_known in (40, 8):
        guide = gtf(tmp_path / "a.gtf", {f"T{n}": genes[n] for n in range(n_known)})
        result = fb.assemble(bam, guide=guide, min_confidence=0.001, quiet=True)
        new = result.paths.filter(~pl.col("in_guide"), pl.col("exon_starts").list.len() > 1)
        share = result.run["notes"]["false_share"]
        assert share == pytest.approx(1 - new["confidence"].mean(), abs=1e-4)
        show_summary(result)
        assert f"{share:.0%} of the new spliced ones" in "".join(capsys.readouterr())
        found.append(new.filter(length=700)["confidence"].item())
    assert found[0] < found[1] - 0.1
