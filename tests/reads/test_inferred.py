"""Introns that no read crosses: each measure against its definition, and whole genes."""

import random
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import flowbatch as fb
from flowbatch.formats.report import Report
from flowbatch.kernels.reads import introns
from flowbatch.kernels.reads.fragments import N_TALLIES, READS
from flowbatch.kernels.reads.layout import MINUS, PLUS
from flowbatch.reads import regions, splicing
from flowbatch.reads.axis import Axis
from flowbatch.reads.fitted import VARIABLE
from flowbatch.reads.genome import Fasta, Genome
from tests.reads.alignments import gtf, moved, pair, stretch, write
from tests.reads.test_regions import CHROMS, indexed

EXONS = [(1000, 1400), (2000, 2301), (9000, 9302), (10_000, 10_400)]
UNSEEN = (2301, 9000)
APART, N_GENES = 12_000, 12
SIZE = APART * N_GENES
DONOR, ACCEPTOR = "GTAAGTA", "CTCTTTCTCCTTTCTTTTCCACAG"
STOPS = ("TAA", "TAG", "TGA")


def other_strand(bases):
    return bases[::-1].translate(str.maketrans("ACGT", "TGCA"))


def genome_of(bases, folder):
    lines = (bases[at : at + 61] for at in range(0, len(bases), 61))
    (folder / "a.fa").write_text("\n".join([">a", *lines, ""]))
    return Genome(Fasta(folder / "a.fa", folder), Axis(Path(), ["a"]), Report())


def strand_of(strand, junctions, weights):
    rows = np.array(junctions)
    sides = (rows[np.argsort(rows[:, side])][:, [side, 1 - side, 2]] for side in (0, 1))
    sides = (introns.Side(*(column.copy() for column in side.T)) for side in sides)
    position, depth = np.array([-1, 0, 1 << 40]), np.array([0, 256, 0])
    weights = splicing.strand_weights(weights, strand)
    return introns.Strand(strand, position, depth, 0 * depth, *sides, weights)


def open_bases(bases, junctions, site, step, strand):
    """The exonic bases that lead away from a site without a stop codon, in each phase."""
    spelled, at = "", site
    while len(spelled) < introns.FRAME:
        spelled, at = spelled + bases[at - (step > 0)], at - step
        if ways := [each for each in junctions if each[step > 0] == at]:
            at = max(ways, key=lambda each: each[2])[step < 0]
    found = []
    for phase in range(3):
        codons = {at: spelled[at : at + 3][::-step] for at in range(phase, len(spelled) - 2, 3)}
        turn = other_strand if strand == MINUS else str
        found.append(next((at for at in codons if turn(codons[at]) in STOPS), introns.FRAME))
    return found


@pytest.mark.parametrize("strand", [PLUS, MINUS])
def test_the_strengths_and_frames_of_sites_are_those_of_the_definition(tmp_path, strand):
    draw = random.Random(strand)
    bases = "".join(draw.choices("ACGT", [1, 3, 3, 1], k=20_000))
    starts = [draw.randrange(6000, 12_000, 20) for _ in range(60)]
    spans = {(start, start + draw.randrange(20, 400, 20)) for start in starts}
    junctions = [(*span, reads) for reads, span in enumerate(spans, 1)]
    genome, weights = genome_of(bases, tmp_path), splicing.site_weights(())
    known, sites = strand_of(strand, junctions, weights), np.arange(6000, 12_000, 37)
    left = introns.measure_sites(genome.letters(), known, sites, 1)
    right = introns.measure_sites(genome.letters(), known, sites + 500, -1)
    for table, at, step in ((left, sites, 1), (right, sites + 500, -1)):
        expected = [open_bases(bases, junctions, site, step, strand) for site in at]
        assert table[:, introns.OPEN :].tolist() == expected

    def strength(site, is_donor):
        text, site = (bases, site) if strand == PLUS else (other_strand(bases), len(bases) - site)
        steps, first = (splicing.DONOR, 0) if is_donor else (splicing.ACCEPTOR, 9)
        letters = ["ACGT".index(text[site + step]) for step in steps]
        return sum(weights[first + at, *letters[at : at + 2]] for at in range(len(steps) - 1))

    both = [(strength(at, strand == PLUS), strength(at + 500, strand == MINUS)) for at in sites]
    found = np.column_stack([left[:, introns.STRENGTH], right[:, introns.STRENGTH]])
    assert found == pytest.approx(np.array(both))
    weaker = splicing.site_strengths(genome, weights, sites, sites + 500, strand + 0 * sites)
    assert weaker == pytest.approx(found.min(axis=1), abs=0.006)


def test_letters_past_either_end_of_a_chromosome_are_unknown(tmp_path):
    bases = "".join(random.Random(1).choices("ACGT", k=130))
    genome, weights = genome_of(bases, tmp_path), splicing.site_weights(())
    known, sites = strand_of(PLUS, [(500, 600, 1)], weights), np.array([1, 2, 61, 128, 129])
    left, right = (introns.measure_sites(genome.letters(), known, sites, step) for step in (1, -1))
    weaker = np.minimum(left, right)[:, introns.STRENGTH]
    assert splicing.site_strengths(genome, weights, sites, sites, 1 + 0 * sites) == pytest.approx(
        weaker, abs=0.006
    )


def test_a_sample_teaches_its_own_splice_sites(tmp_path):
    """Its donors go on with CCC, where the usual ones have AAG."""
    draw = random.Random(1)

    def intron(donor):
        return "".join(draw.choices("ACGT", k=100)) + donor + "".join(draw.choices("ACGT", k=193))

    text = "".join(intron("GTCCC")[:-102] + ACCEPTOR + "G" * 80 for _ in range(1000))
    genome = genome_of(text + intron("GTAAG")[:-102] + ACCEPTOR + "G" * 80, tmp_path)
    tallies = np.zeros((1001, N_TALLIES), np.int64)
    tallies[:, 0], tallies[:, READS] = 100 + 300 * np.arange(1001), 1
    tallies[:, 1] = tallies[:, 0] + 120
    learned = splicing.site_weights(splicing.count_letters(tallies[:-1], genome))
    last_two = tallies[-2:, 0], tallies[-2:, 1], np.full(2, PLUS)
    own, usual = splicing.site_strengths(genome, splicing.site_weights(()), *last_two)
    assert own < 0 < usual
    assert splicing.site_strengths(genome, learned, *last_two)[0] > 3


def test_rivals_are_the_introns_that_overlap():
    rng = np.random.default_rng(1)
    start = np.sort(rng.integers(0, 3000, 300))
    end, odds = start + rng.integers(1, 60, 300), rng.random(300)
    overlaps = (start[:, None] < end) & (start < end[:, None])
    total, is_best = introns.rivals_total(start, end, odds)
    assert total == pytest.approx(overlaps @ odds)
    assert is_best.tolist() == ((overlaps * odds).max(axis=1) == odds).tolist()


class Genes:
    """Coding genes with good splice sites. No read crosses their long middle intron."""

    def __init__(self, folder, strand, donor=DONOR):
        self.folder, self.strand, draw = folder, strand, random.Random(1)
        codons = [a + b + c for a in "ACGT" for b in "ACGT" for c in "ACGT"]
        bases = draw.choices("ACGT", k=SIZE)
        for gene in range(N_GENES):
            rna = iter(
                "".join(draw.choices([c for c in codons if "GT" not in c and c[0] != "T"], k=500))
            )
            for start, end in moved(EXONS, gene * APART):
                bases[start:end] = [next(rna) for _ in range(start, end)]
                bases[start - len(ACCEPTOR) : start] = ACCEPTOR
                bases[end : end + len(donor)] = donor
                bases[end + len(donor) : end + 320] = "A" * (320 - len(donor))
        text, self.genome = "".join(bases), folder / "genome.fa"
        self.genome.write_text(f">chr1\n{text if strand == '+' else other_strand(text)}\n")

    def placed(self, blocks, gene=0):
        blocks = moved(blocks, gene * APART)
        return blocks if self.strand == "+" else [(SIZE - b, SIZE - a) for a, b in blocks[::-1]]

    def lines(self, gene=0, has_links=True):
        lines = []
        for start in range(0, 1403 - 260, 20):
            mates = [stretch(EXONS, at, 70) for at in (start, start + 190)]
            sides = [[block[0] >= UNSEEN[1] for block in mate] for mate in mates]
            if all(len({*side}) == 1 for side in sides) and (
                has_links or sides[0][0] == sides[1][0]
            ):
                mates = sorted(self.placed(mate, gene) for mate in mates)
                lines += pair(*mates, f"XS:A:{self.strand}")
        return lines

    def assemble(self, lines, **options):
        files = [
            write(self.folder / f"{name}.bam", own, {"chr1": SIZE})
            for name, own in (lines if isinstance(lines, dict) else {"a": lines}).items()
        ]
        options = {"genome": self.genome, "overwrite": True, "quiet": True} | options
        result = fb.assemble(files, self.folder / "out", **options)
        assert fb.check(result).ok
        return result


def chains(result):
    rows = result.paths["exon_starts", "exon_ends"].rows()
    return [list(zip(ends[:-1], starts[1:], strict=True)) for starts, ends in rows]


@pytest.fixture(params="+-")
def genes(request, tmp_path):
    return Genes(tmp_path, request.param)


def whole_chain(genes):
    exons = genes.placed(EXONS)
    return [(exons[at][1], exons[at + 1][0]) for at in range(3)]


def test_mates_and_sites_join_two_pieces_and_the_result_says_so(genes):
    lines = genes.lines()
    result = genes.assemble(lines)
    assert chains(result) == [whole_chain(genes)]
    assert result.paths["inferred_introns"].to_list() == [1]
    assert result.paths["count"].sum() == pytest.approx(len(lines) / 2)
    assert 'inferred_introns "1"' in (result.path / "transcripts.gtf").read_text()
    edges = pl.read_parquet(result.path / "dataset/edges/*.parquet").filter(kind="junction")
    assert edges["inferred"].is_null().to_list() == edges["anchor"].is_not_null().to_list()
    assert result.paths["confidence"].item() <= edges["inferred"].drop_nulls().item() <= 1
    assert edges["site_strength"].min() > 3


def test_nothing_is_inferred_on_request_or_without_mates_a_site_or_a_genome(genes):
    pieces, lines = sorted([intron] for intron in whole_chain(genes)[::2]), genes.lines()
    for options in ({"junctions": "aligned"}, {"genome": None}):
        assert sorted(chains(genes.assemble(lines, min_confidence=0.01, **options))) == pieces
    unlinked = genes.assemble(genes.lines(has_links=False), min_confidence=0.01)
    assert sorted(chains(unlinked)) == pieces
    siteless = Genes(genes.folder, genes.strand, donor="GCAAGCA")
    assert sorted(chains(siteless.assemble(lines, min_confidence=0.01))) == pieces
    with pytest.raises(fb.UsageError, match=r"junctions.* must be one of auto, aligned"):
        genes.assemble(lines, junctions="all")


def test_the_guide_has_the_last_word_on_its_own_genes(genes):
    other = [*EXONS[:2], (8970, 9302), EXONS[3]]
    guide = gtf(genes.folder / "a.gtf", {"T": genes.placed(other)}, genes.strand)
    paths = genes.assemble(genes.lines(0) + genes.lines(1), guide=guide).paths
    assert paths.filter(pl.col("inferred_introns") > 0)["in_guide"].to_list() == [False]


def test_a_pool_infers_from_all_samples_and_counts_each(genes):
    lines = {"a": genes.lines(), "b": genes.lines(has_links=False)}
    result = genes.assemble(lines, pool=True)
    assert chains(result) == [whole_chain(genes)] * 2
    assert result.paths["count"].to_list() == pytest.approx([len(lines[n]) / 2 for n in "ab"])


def test_regions_give_the_same_introns_wherever_they_are_cut(tmp_path, load, monkeypatch):
    cuts = [gene * APART + at for gene, at in ((1, 2400), (3, 5000), (5, 8999), (7, 9001), (9, 0))]
    monkeypatch.setattr(regions.Reading, "_cuts", lambda *_: cuts)
    genes = Genes(tmp_path, "+")
    lines = [line for gene in range(N_GENES) for _ in range(8) for line in genes.lines(gene)]
    whole = load(write(tmp_path / "a.bam", lines, CHROMS), genome=genes.genome)
    cut = load(indexed(tmp_path / "b.bam", lines), genome=genes.genome, batch_rows=2)
    assert len(list((cut.folder / "edges").iterdir())) == 6
    assert "does not fit" not in cut.notices
    assert whole["edges"]["inferred"].count() == N_GENES
    assert cut["edges"].equals(whole["edges"])


def test_other_weights_that_cannot_be_read_are_named(genes, monkeypatch):
    for text, reason in (("[", "cannot be read as weights"), ("", r"has no table \[usual\]")):
        (file := genes.folder / f"{len(text)}.toml").write_text(text)
        monkeypatch.setenv(VARIABLE, str(file))
        with pytest.raises(fb.InputError, match=reason):
            genes.assemble(genes.lines())
