"""What reverse transcription makes up: template switching and internal priming."""

import random
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import flowbatch as fb
from flowbatch.formats.report import Report
from flowbatch.kernels.reads.layout import MINUS, PLUS
from flowbatch.reads.axis import Axis
from flowbatch.reads.genome import Fasta, Genome
from tests.reads.alignments import gtf, moved, read, tiled, write

GENE, APART, SIZE = [(1000, 1300), (2000, 2200), (3000, 3400)], 9000, 50000
"""As on the plus strand. `Loci` mirrors all for the minus strand."""


def other_strand(bases):
    return bases[::-1].translate(str.maketrans("ACGT", "TGCA"))


def shares_eight(bases, start, end):
    one, two = (bases[max(site - 11, 0) : site + 1] for site in (start, end))
    words = [one[at : at + 8] for at in range(len(one) - 7)]
    return any(word in two and "N" not in word for word in words)


def test_direct_repeats_are_those_of_the_definition(tmp_path):
    draw, size = random.Random(1), 400
    bases = "".join(draw.choices("ACGTN", [50, 25, 2, 2, 1], k=size))
    (tmp_path / "a.fa").write_text(f">a\n{'A' * 50}\n>b\n{bases[:200].lower()}{bases[200:]}\n")
    genome = Genome(Fasta(tmp_path / "a.fa", tmp_path), Axis(Path(), ["b", "a"]), Report())
    introns = [sorted(draw.sample(range(1, size), 2)) for _ in range(3000)]
    plus = np.array([shares_eight(bases, start, end) for start, end in introns])
    minus = np.array([shares_eight(other_strand(bases), size - b, size - a) for a, b in introns])
    assert (plus & ~minus).sum() > 100 < (minus & ~plus).sum()
    for strand, expected in ((PLUS, plus), (MINUS, minus), (0, plus | minus)):
        found = genome.has_repeat(*np.array(introns).T, np.full(len(introns), strand))
        assert found.tolist() == expected.tolist()


class Loci:
    """Five copies of `GENE` on one strand, without a reading frame."""

    def __init__(self, folder, strand):
        self.folder, self.strand, self.bases = folder, strand, ["C"] * SIZE
        for gene in range(5):
            for start, end in ((1300, 2000), (2200, 3000)):
                self.put(gene, start - 8, "GTGTGTGTGT")
                self.put(gene, end - 2, "AG")

    def put(self, gene, at, bases):
        self.bases[APART * gene + at : APART * gene + at + len(bases)] = bases

    def exons(self, gene, exons=GENE):
        exons = moved(exons, APART * gene)
        return exons if self.strand == "+" else [(SIZE - b, SIZE - a) for a, b in exons[::-1]]

    def reads(self, gene, count=30, tags="", exons=GENE):
        return [read(self.exons(gene, exons), 16 * (self.strand == "-"), f"ts:A:+ {tags}")] * count

    def assemble(self, lines, known=None, has_genome=True, **options):
        bases, genome = "".join(self.bases), self.folder / "a.fa"
        genome.write_text(f">chr1\n{bases if self.strand == '+' else other_strand(bases)}\n")
        self.result = fb.assemble(
            [
                write(self.folder / f"{name}.bam", own, {"chr1": SIZE})
                for name, own in (lines if isinstance(lines, dict) else {"a": lines}).items()
            ],
            self.folder / "out",
            genome=genome if has_genome else None,
            guide=known and gtf(self.folder / "a.gtf", known, self.strand),
            overwrite=True,
            quiet=True,
            **options,
        )
        assert fb.check(self.result).ok
        first = pl.col("exon_starts").list.first()
        return self.result.paths.sort("sample", first if self.strand == "+" else -first, "length")


@pytest.fixture(params="+-")
def loci(request, tmp_path):
    return Loci(tmp_path, request.param)


def test_a_new_junction_at_a_direct_repeat_is_flagged(loci):
    """Repeats of 8 and 7 bases, one at the other sides of the sites, and one in the guide."""
    for gene, repeat in ((0, "TCTTGCAG"), (1, "CTTGCAG"), (3, "TCTTGCAG")):
        for site in (2200, 3000):
            loci.put(gene, site - len(repeat), repeat)
    loci.put(1, 2192, "G")
    for site in (2200, 3000):
        loci.put(2, site, "GTCTTGCA")
    long = [line for gene in range(4) for line in loci.reads(gene)]
    paths = loci.assemble(long, {"T": loci.exons(3)})
    assert paths["template_switching"].to_list() == [True, False, False, False]
    text = (loci.result.path / "transcripts.gtf").read_text()
    assert text.count('template_switching "true"') == 1
    assert "template_switching" not in loci.assemble(long, has_genome=False)
    short = tiled(loci.exons(0), step=2)
    assert "template_switching" not in loci.assemble(short)
    both = loci.assemble({"a": loci.reads(0), "b": short})
    assert both["template_switching"].to_list() == [True, None]


def odds(paths):
    return (paths["confidence"] / (1 - paths["confidence"])).to_numpy()


def with_tails(loci, gene, count):
    exons, plain = loci.exons(gene), loci.reads(gene)[0].split("\t")
    body = "C" * sum(end - start for start, end in exons)
    if loci.strand == "+":
        plain[5], plain[9] = plain[5] + "20S", body + "A" * 20
    else:
        plain[5], plain[9] = "20S" + plain[5], "T" * 20 + body
    return ["\t".join(plain)] * count


@pytest.mark.parametrize("pool", [False, True])
def test_each_sign_quarters_the_odds_unless_tails_show_the_end(loci, pool):
    """Primed; switched; both; primed with tails on 3 of 4 reads, and on 2.

    The fourth has a repeat too, but at a splice motif.
    """
    for gene in (1, 2):
        loci.put(gene, 2998, "TC")
    lines = [line for gene, n in enumerate([4, 4, 4, 1, 2]) for line in loci.reads(gene, n)]
    tailed = with_tails(loci, 3, 3) + with_tails(loci, 4, 2)
    samples = {"a": lines, "b": tailed} if pool else lines + tailed
    before = loci.assemble(samples, min_confidence=0, pool=pool).filter(sample="a")
    for gene in (0, 2, 3, 4):
        loci.put(gene, 3400, "A" * 12)
    for gene, repeat in ((1, "TCTTCCTC"), (2, "TCTTCCTC"), (3, "TCTTGCAG")):
        loci.put(gene, 2192, repeat)
        loci.put(gene, 2992, repeat)
    after = loci.assemble(samples, min_confidence=0, pool=pool).filter(sample="a")
    assert odds(before) / odds(after) == pytest.approx(
        [4, 4, 16, 1, 4], rel=0.05
    )  # The sites change too.
    kept = loci.assemble(samples, min_confidence=after["confidence"][2] + 0.001, pool=pool)
    assert kept.filter(sample="a")["gene"].to_list() == after["gene"][[0, 1, 3, 4]].to_list()


def test_the_guide_and_short_reads_are_not_doubted(loci):
    """A transcript of the guide; a new one with the guide's end; one with another end."""
    lines = [line for gene in range(3) for line in loci.reads(gene, 4)]
    known = {
        "T": loci.exons(0),
        "U": loci.exons(1, [(2100, 2200), GENE[2]]),
        "V": loci.exons(2, GENE[:2]),
    }
    samples = {"a": lines, "b": tiled(loci.exons(4), step=20)}
    loci.put(4, 2998, "TC")
    before = loci.assemble(samples, known, min_confidence=0)
    for gene in range(5):
        loci.put(gene, 3400, "A" * 20)
    loci.put(4, 2192, "TCTTCCTC")
    loci.put(4, 2992, "TCTTCCTC")
    after = loci.assemble(samples, known, min_confidence=0)
    assert (odds(before) / odds(after))[:3] == pytest.approx([1, 1, 4], rel=0.02)
    assert (odds(before) / odds(after))[3] < 2  # Only the slight weight of a repeat.


def ending(end):
    return [*GENE[:2], (3000, end)]


@pytest.mark.parametrize("pool", [False, True])
def test_a_second_peak_of_ends_is_an_isoform(loci, pool):
    """The far end is the rarer, or the near one; then too near, too rare, and before a run of A."""
    ends = [(3400, 60, 30), (3400, 30, 60), (3930, 40, 40), (3400, 12, 200), (3400, 40, 40)]
    near = [x for g, (end, n, _) in enumerate(ends) for x in loci.reads(g, n, exons=ending(end))]
    far = [x for g, (*_, n) in enumerate(ends) for x in loci.reads(g, n, exons=ending(4000))]
    loci.put(4, 3400, "A" * 20)
    paths = loci.assemble({"a": near, "b": far} if pool else near + far, pool=pool)
    rows = paths.group_by("transcript", "stable_id", "gene", "length").agg(pl.sum("count"))
    assert rows["transcript"].n_unique() == rows["stable_id"].n_unique() == rows.height == 7
    found = rows.filter(pl.len().over("gene") == 2).sort("length", "count")
    assert found["length"].to_list() == [900, 900, 1500, 1500]
    assert found["count"].to_list() == pytest.approx([30, 60, 30, 60], abs=3)
    assert sorted(found.group_by("gene").agg(pl.sum("count").round())["count"]) == [90, 90]


def test_a_second_end_needs_tails_or_a_genome_and_one_set_of_transcripts(loci):
    def lines(tags):
        return [x for end in (3400, 4000) for x in loci.reads(0, 40, tags, ending(end))]

    assert loci.assemble(lines("pt:i:80"), has_genome=False)["length"].to_list() == [900, 1500]
    assert loci.assemble(lines("pt:i:0"), has_genome=False).height == 1
    assert loci.assemble(lines(""), {"T": loci.exons(0, ending(4000))}).height == 1
    assert loci.assemble({"a": lines(""), "b": lines("")})["transcript"].n_unique() == 1


def test_random_ends_keep_every_chain_and_have_their_reads(loci, monkeypatch):
    draw, planted, lines = random.Random(loci.strand), {}, []
    for gene in range(5):
        for head in (GENE[:2], GENE[:1]):
            for end in draw.sample(range(3300, 5000, 60), 3):
                exons, count = [*head, (3000, end)], draw.choice([3, 20, 40, 80])
                planted[tuple(loci.exons(gene, exons))] = count
                lines += loci.reads(gene, count, exons=exons)

    def transcripts():
        places = loci.assemble(lines)["exon_starts", "exon_ends"].rows()
        return [tuple(zip(*place, strict=True)) for place in places]

    found = transcripts()
    monkeypatch.setattr("flowbatch.assembly.task.with_read_ends", lambda _, chosen: chosen)
    plain = transcripts()
    assert set(plain) <= set(found) and len(set(found)) == len(found) >= len(plain) + 3
    for exons in set(found) - set(plain):
        sites = np.ravel(exons)
        alike = [np.ravel(own) for own in found if len(own) == len(exons) and own != exons]
        assert all(np.abs(own - sites).max() >= 100 for own in alike)
        near = [own for own in planted if len(own) == len(exons)]
        assert sum(planted[own] for own in near if np.abs(np.ravel(own) - sites).max() <= 50) >= 10
