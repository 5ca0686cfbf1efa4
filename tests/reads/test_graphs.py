"""The rules by which graphs are built, and the sums under them against their definitions."""

import random
from collections import Counter
from itertools import pairwise

import polars as pl
import pytest

from tests.reads.alignments import GENE, INTRONS, fasta, gtf, moved, pair, read, stretch, tiled


def across(start, end, anchor=50, tags="XS:A:+"):
    return read([(start - anchor, start), (end, end + 100 - anchor)], 0, tags)


def ends(found, side):
    """The 5' end of each start, or the 3' end of each end, on the plus strand."""
    rows = found["edges"].filter(pl.col(["src", "dst"][side]).is_null(), pl.col("kind") != "hint")
    places = found.places
    return [places[gene, dst or src][side] for gene, src, dst in rows["gene", "src", "dst"].rows()]


@pytest.mark.parametrize("seed", range(8))
def test_depths_junctions_and_runs_are_those_of_the_fragments(load, seed):
    rng, strand = random.Random(seed), "+-"[seed % 2]
    exons = [(at, at + rng.randint(60, 250)) for at in range(1000, 4000, 500)]
    isoforms = [[exons[0], *sorted(rng.sample(exons[1:-1], 3)), exons[-1]] for _ in range(3)]
    lines, fragments = [], []
    for isoform in isoforms * 150:
        size = rng.randint(60, 220)
        start = rng.randint(0, sum(b - a for a, b in isoform) - size)
        mates = stretch(isoform, start, 60), stretch(isoform, start + size - 60, 60)
        lines += pair(*mates, f"XS:A:{strand}", rng.random() < 0.5)
        fragments.append(mates)
    found = load(lines)
    depth, junctions = Counter(), Counter()
    for mates in fragments:
        depth.update({at for blocks in mates for a, b in blocks for at in range(a, b)})
        junctions.update({(a[1], b[0]) for blocks in mates for a, b in pairwise(blocks)})
    assert found.junctions == junctions
    for start, end, flow in found["nodes"]["start", "end", "flow"].rows():
        assert flow == pytest.approx(sum(depth[at] for at in range(start, end)) / (end - start))

    def nodes_under(blocks):
        inner = [list(block) for block in blocks]
        for block, side, step in ((0, 0, 6), (-1, 1, -6)):
            inner[block][side] += step * (blocks[block][1] - blocks[block][0] > 12)
        spans = found.places.items()
        return {node for (_, node), (a, b) in spans for c, d in inner if a < d and c < b}

    expected = Counter(frozenset(nodes_under(a) | nodes_under(b)) for a, b in fragments)
    rows = found["fragments"].explode("nodes").group_by("fragment")
    counted = Counter()
    for _, nodes, count in rows.agg("nodes", pl.col("count").first()).rows():
        counted[frozenset(nodes)] += count
    assert counted == expected


def test_junctions_need_an_anchor_and_enough_reads_for_their_depth(load):
    assert (1300, 3000) in load([*tiled(), across(1300, 3000, anchor=3)]).junctions
    assert (1200, 2100) in load([*tiled(), across(1200, 2100)]).junctions
    assert set(load([*tiled(), across(1200, 2100, anchor=5)]).junctions) == INTRONS
    deep = load([*tiled(step=1) * 3, across(1200, 2100), *[across(1300, 2002)] * 2])
    assert deep.junctions == {(1300, 2000): 299, (2200, 3000): 297}
    assert deep.skipped("junctions") == 2


def test_a_junction_without_a_canonical_motif_needs_three_reads(load, tmp_path):
    genome = fasta(tmp_path / "g.fa")
    assert set(load([*tiled(), *[across(1200, 2100)] * 2], genome=genome).junctions) == INTRONS
    edges = load([*tiled(), *[across(1200, 2100)] * 3], genome=genome)["edges"]
    assert sorted(edges.filter(kind="junction")["canonical"]) == [False, True, True]


def test_shifted_junctions_of_long_reads_move_to_a_neighbour_a_motif_or_the_guide(load, tmp_path):
    shifted = [read([(1000, 1304), (2004, 2200), GENE[2]], 0, "ts:A:+")] * 3
    true = [read(GENE, 0, "ts:A:+")] * 30
    found = load(true + shifted)
    assert found.junctions == dict.fromkeys(INTRONS, 33)
    assert found["fragments"]["nodes", "count"].rows() == [([1, 2, 3], 33)]
    assert (1304, 2004) in load(shifted).junctions
    assert (1304, 2004) in load(true + shifted * 5).junctions
    assert set(load(shifted, genome=fasta(tmp_path / "g.fa")).junctions) == INTRONS
    assert set(load(shifted, guide=gtf(tmp_path / "g.gtf", {"T": GENE})).junctions) == INTRONS


def test_a_step_in_depth_is_a_start_or_an_end(load):
    long = [(1000, 2500), (3000, 3200), (4000, 5500)]
    short = [(1800, 2500), (3000, 3200), (4000, 4700)]
    for lines in (tiled(long) + tiled(short, step=2), [read(long)] * 20 + [read(short)] * 8):
        found = load(lines)
        assert ends(found, 0) == [1000, pytest.approx(1800, abs=30)]
        assert ends(found, 1) == [pytest.approx(4700, abs=30), 5500]


def test_a_transcript_that_starts_with_an_inner_exon_shows_as_an_excess(load):
    assert ends(load(tiled() + tiled(GENE[1:], step=2)), 0) == [1000, 2000]


def test_a_gap_is_bridged_in_thin_coverage_only(load):
    def with_gap(step):
        return tiled([GENE[0], (2000, 2200)], step) + tiled([(2300, 2500), GENE[2]], step)

    assert load(with_gap(50)).spans == [GENE[0], (2000, 2500), GENE[2]]
    assert len(load(with_gap(2)).genes) == 2


def test_a_retained_intron_stands_out_from_unspliced_rna(load):
    exons = [(at, at + 300) for at in range(1000, 7000, 1000)]
    gene = tiled(exons, step=1) + tiled([(1000, 6300)], step=20)
    assert load(gene).spans == exons
    retained = load(gene + tiled([exons[0], (2000, 3300), *exons[3:]], step=5))
    assert retained.spans == sorted([*exons, (2300, 3000)])
    assert retained["edges"].filter(kind="adjacent")["flow"].to_list() == [25, 25]


def test_neighbouring_introns_that_are_all_retained_are_no_background(load):
    exons = [(at, at + 300) for at in range(1000, 3500, 500)]
    found = load([read(exons)] * 60 + [read([(1000, 3300)])] * 30)
    assert sum(end - start for start, end in found.spans) == 2300


@pytest.mark.parametrize("past", [0, 3, 11])
def test_long_reads_that_end_just_inside_an_intron_mark_an_end(load, past):
    inner = [(2000 - past, 2200), (3000, 3400), (4000, 4200 + past)]
    whole = [GENE[0], (2000, 2200), (3000, 3400), (4000, 4200), (5000, 5300)]
    found = load([read(whole)] * 30 + [read(inner)] * 10)
    assert (ends(found, 0), ends(found, 1)) == ([1000, 2000], [4200, 5300])


@pytest.mark.parametrize("strand", "+-")
@pytest.mark.parametrize("far", [3900, 90_000])
def test_mates_beyond_a_graph_are_counted_on_their_side(load, strand, far):
    lines = tiled(strand=strand)
    for is_first in (True, False, False):
        lines += pair([(3290, 3390)], [(far, far + 50)], first_is_left=is_first)
    fragments = load(lines)["fragments"].filter(pl.col("gene").str.ends_with(strand))
    sums = fragments.select(pl.sum("from_outside", "to_outside")).row(0)
    assert sums == ((0, 3) if strand == "+" else (3, 0))


def test_the_noise_of_a_library_is_a_mean_over_deep_sites_and_genes(load):
    exons = [(at, at + 300) for at in range(1000, 6000, 1000)]
    skipping = [exons[0], *exons[2:]]
    notes = load([read(exons)] * 48 + [read(skipping)] * 2 + [read(exons[3:])] * 50).notes
    assert notes["minor_splicing"] == pytest.approx((2 * 2 / 50 + 30 * 0.008) / (8 + 30), abs=1e-5)
    assert notes["evenness"] == pytest.approx(
        ((48 + 48 + 50 + 100) / 400 + 10 * 0.6) / 11, abs=1e-5
    )


def test_the_guide_share_counts_the_genes_whose_main_junctions_one_transcript_has(load, tmp_path):
    """The guide has the first and, among more, the second; the third's only apart; not the last."""
    genes = [moved(GENE, 10_000 * number) for number in range(4)]
    known = {
        "A": genes[0],
        "B": [(10_100, 10_200), *genes[1]],
        "C": genes[2][:2],
        "D": genes[2][1:],
    }
    lines = [read(exons, tags="XS:A:+") for exons in genes for _ in range(5)]
    notes = load(lines, guide=gtf(tmp_path / "a.gtf", known)).notes
    assert notes["guide_share"] == pytest.approx((2 + 7.5) / (4 + 10), abs=1e-5)
    assert "guide_share" not in load(lines).notes


def test_reads_that_overhang_a_splice_site_make_no_node(load):
    assert load(tiled() + [read([(1204, 1304)])] * 5).spans == GENE


def test_stray_reads_make_no_locus_but_a_one_exon_gene_does(load):
    found = load([read([(500, 600)]), *tiled([(9000, 9600)])])
    assert found["edges"]["gene", "src", "dst"].rows() == [
        ("chr1:9000-9600:.", None, 1),
        ("chr1:9000-9600:.", 1, None),
    ]
    assert found.skipped("no graph") == 1


def test_the_guide_gives_the_paths_that_the_reads_support(load, tmp_path):
    transcripts = {
        "longer": [(900, 1300), GENE[1], (3000, 3450)],
        "inner": [(2050, 2200), (3000, 3200)],
        "skipping": [GENE[0], GENE[2]],
        "silent": [(8000, 8500)],
    }
    found = load(tiled(), guide=gtf(tmp_path / "g.gtf", transcripts))
    rows, places = found["guide"].select("transcript", "gene_name", "gene", "nodes"), found.places
    assert rows[:, :2].rows() == [("inner", "NAME"), ("longer", "NAME")]
    for name, _, gene, nodes in rows.rows():
        bases = [at for node in nodes for at in range(*places[gene, node])]
        assert bases == [at for exon in transcripts[name] for at in range(*exon)]
    assert found["edges"]["in_guide"].sum() == 6
