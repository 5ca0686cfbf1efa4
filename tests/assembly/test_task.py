"""The `assemble` task on small genes whose transcripts are plain to see, and on simulated reads."""

from dataclasses import replace
from threading import Event

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import flowbatch as fb
from flowbatch.assembly import parameters
from flowbatch.assembly.confidence import rating
from flowbatch.assembly.task import Assemble
from flowbatch.tables.grouping.in_memory import group_rows
from tests.assembly.definitions import LONG, SHORT, Gene

LENGTHS = [200, 90, 90, 60, 90, 90, 900]


def assembled(tables, libraries=None, **options):
    side, task = dict(tables), Assemble(libraries=libraries or {"sample": SHORT}, **options)
    batch = group_rows(side.pop("edges"), side, outer=False, pooled=task.pool)
    return task.run(batch, Event()).finish()


def joined(parts):
    return {name: pl.concat(part[name] for part in parts) for name in parts[0]}


def sequenced(transcripts, read=200):
    """A gene with exact reads of this length, one from every tenth base of each copy."""
    fragments = {}
    for nodes, weight in transcripts.items():
        bases = np.repeat(nodes, [LENGTHS[node - 1] for node in nodes]).tolist()
        for start in range(0, max(len(bases) - read, 0) + 1, 10):
            runs = (tuple(dict.fromkeys(bases[start : start + read])),)
            fragments[runs] = fragments.get(runs, 0) + weight * (
                10 / read if read < len(bases) else 1
            )
    return Gene(LENGTHS, [], transcripts, fragments)


def by_nodes(paths, column):
    return {tuple(nodes): value for nodes, value in paths["nodes", column].rows()}


@pytest.mark.parametrize(("library", "read"), [(SHORT, 200), (LONG, 5000)])
@pytest.mark.parametrize("pair", [((2, 5), (3, 6)), ((2, 6), (3, 5))])
def test_fragments_settle_what_equal_flows_leave_open(library, read, pair):
    """2   5
    1 <   > 4 <   > 7, with 40 on every edge.
         3   6
    """
    true = {(1, one, 4, two, 7): 40 for one, two in pair}
    gene = sequenced(true, read)
    tables = assembled(gene.tables(), {"sample": library})
    assert by_nodes(tables["paths"], "count") == pytest.approx(
        dict.fromkeys(true, sum(gene.fragments.values()) / 2), rel=0.02
    )
    assert tables["paths"]["length"].to_list() == [1340, 1340]
    assert tables["genes"]["status", "lower_bound", "proof"].rows() == [("feasible", None, None)]


def test_long_reads_without_a_short_first_exon_are_a_transcript_of_their_own():
    true = {(1, 2, 3, 4): 100, (2, 3, 4): 100}
    gene = Gene([45, 90, 200, 600], [], true, {(nodes,): count for nodes, count in true.items()})
    counts = by_nodes(
        assembled(gene.tables(), {"sample": LONG}, min_confidence=0)["paths"], "count"
    )
    assert counts == pytest.approx(true, rel=0.1)


def test_counts_follow_the_abundances_and_not_the_lengths():
    true = {(1, 2, 3, 4, 5, 6, 7): 30, (1, 4, 7): 90}
    paths = assembled(sequenced(true).tables())["paths"]
    rate = by_nodes(paths.with_columns(rate=pl.col("count") / pl.col("effective_length")), "rate")
    assert rate == pytest.approx({nodes: weight / 200 for nodes, weight in true.items()}, rel=0.1)


def test_wrong_fragments_cost_no_gene_its_answer():
    tables = sequenced({(1, 2, 4, 5, 7): 40}).tables()
    wrong = [[], None, [99], [7, 1], [1, 7], [2, None, 4], [-1, 2], [1 << 40], [3, 6], [4, 4], [2]]
    counts = [1.0] * 8 + [float("nan"), -5.0, None]
    rows = pl.DataFrame({"gene": "g", "fragment": range(900, 911), "nodes": wrong, "count": counts})
    found = assembled(
        tables | {"fragments": pl.concat([tables["fragments"], rows], how="diagonal")}
    )
    assert found["paths"]["nodes"].to_list() == [[1, 2, 4, 5, 7]]


def test_a_bad_gene_is_named_and_the_others_are_assembled():
    gene = sequenced({(1, 2, 4, 5, 7): 40})
    cyclic, unplaced = gene.tables("cyclic"), gene.tables("unplaced")
    cyclic["edges"] = pl.concat(
        [cyclic["edges"], cyclic["edges"][2].with_columns(dst=1 + 0 * pl.col("dst"))]
    )
    unplaced["nodes"] = unplaced["nodes"].filter(pl.col("node") != 4)
    found = assembled(joined([cyclic, gene.tables("good"), unplaced]))
    assert found["genes"]["status"].to_list() == ["invalid", "feasible", "invalid"]
    assert "no start and end" in found["genes"]["message"][2]
    assert found["paths"]["gene"].to_list() == ["good"]


@pytest.mark.parametrize("library", [SHORT, LONG])
def test_a_gene_is_assembled_alike_in_any_batch_and_order(library):
    parts = [Gene.random(seed).tables(f"g{seed:02}") for seed in range(12)]
    parts[3]["fragments"] = parts[3]["fragments"].clear()
    options = {"libraries": {"sample": library}, "min_confidence": 0}
    alone = joined([assembled(part, **options) for part in parts])
    mixed = {
        name: rows.sample(fraction=1, shuffle=True, seed=1) for name, rows in joined(parts).items()
    }
    for name, rows in assembled(mixed, **options).items():
        assert_frame_equal(rows.sort("gene", maintain_order=True), alone[name], check_exact=True)
    assert alone["paths"].height > 20


def test_a_higher_confidence_only_takes_transcripts_away():
    tables = joined([Gene.random(seed).tables(f"g{seed}") for seed in range(12)])
    columns = ["transcript", "nodes", "confidence"]
    every, sure = (assembled(tables, min_confidence=p)["paths"][columns] for p in (0, 0.4))
    assert 0 < sure.height < every.height
    assert_frame_equal(sure, every.filter(pl.col("confidence") >= 0.4), check_row_order=False)


@pytest.mark.parametrize(
    ("library", "n_reads", "n_reported"), [(SHORT, 1, 1), (LONG, 1, 0), (LONG, 2, 1)]
)
def test_by_default_one_long_read_needs_more_confidence(monkeypatch, library, n_reads, n_reported):
    monkeypatch.setattr(rating, "chance", lambda log_odds: np.full(len(log_odds), 0.4))
    tables, libraries = sequenced({(1, 4, 7): n_reads}, 5000).tables(), {"sample": library}
    assert assembled(tables, libraries)["paths"].height == n_reported
    assert assembled(tables, libraries, min_confidence=0.4)["paths"].height == 1


def test_by_default_the_best_of_a_locus_needs_less_confidence(monkeypatch):
    monkeypatch.setattr(rating, "chance", lambda log_odds: np.full(len(log_odds), 0.12))
    tables = sequenced({(1, 2, 4, 7): 9, (1, 4, 7): 6}).tables()
    assert [assembled(tables, min_confidence=p)["paths"].height for p in (None, 0.1)] == [1, 2]


def test_a_guide_lends_names_and_confidence_to_paths_of_the_graph():
    tables = sequenced({(1, 2, 4, 5, 7): 40, (1, 2, 4, 7): 1}).tables()
    guide = pl.DataFrame(
        {"gene": "g", "path": [0, 1], "nodes": [[1, 2, 4, 7], [1, 4, 7]], "transcript": ["T", "U"]}
    )
    free, guided = (
        assembled(t, min_confidence=0)["paths"] for t in (tables, tables | {"guide": guide})
    )
    names = by_nodes(guided, "transcript")
    assert (names[1, 2, 4, 7], names[1, 2, 4, 5, 7][:2], "U" in names.values()) == (
        "T",
        "g.",
        False,
    )
    assert by_nodes(guided, "confidence")[1, 2, 4, 7] > by_nodes(free, "confidence")[1, 2, 4, 7]


def test_a_pool_has_the_transcripts_of_the_sum_and_each_sample_its_counts():
    one, two = (1, 2, 4, 5, 7), (1, 3, 4, 6, 7)
    levels = {"a": {one: 30, two: 0}, "b": {one: 10, two: 50}, "other": {one: 30}}
    parts = [sequenced(true).tables() for true in levels.values()]
    parts = [
        {name: rows.select(pl.lit(sample).alias("sample"), pl.all()) for name, rows in part.items()}
        for sample, part in zip(levels, parts, strict=True)
    ]
    found = assembled(joined(parts), dict.fromkeys(levels, SHORT), pool=True)
    assert found["genes"]["status"].to_list() == ["feasible", "feasible", "invalid"]
    whole = assembled(sequenced({one: 40, two: 50}).tables())["paths"]
    for column in ("transcript", "confidence"):
        assert by_nodes(found["paths"], column) == by_nodes(whole, column)
    counts = {s: by_nodes(found["paths"].filter(sample=s), "count") for s in "ab"}
    assert counts["a"] == pytest.approx({one: 30 * 5.75}, rel=0.02)
    assert counts["b"] == pytest.approx({one: 10 * 5.75, two: 50 * 5.75}, rel=0.05)


def test_a_broken_path_is_withheld_as_an_internal_error(monkeypatch):
    def counted(*given, sound=Assemble._counted):
        found = sound(*given)
        found.solutions.paths.edges[1] = 0
        return found

    monkeypatch.setattr(Assemble, "_counted", counted)
    side = joined([sequenced({(1, 2, 4, 5, 7): 40}).tables(name) for name in "ab"])
    work = Assemble().run(group_rows(side.pop("edges"), side, outer=False), Event())
    assert work.finish()["genes"]["status"].to_list() == ["error", "feasible"]
    assert work.finish()["paths"]["gene"].to_list() == ["b"]
    assert work.bugs == ["A path of gene 'a' is broken"]


def test_a_gene_past_the_budget_still_gets_its_main_transcript(monkeypatch):
    monkeypatch.setattr(parameters, "SHORT", replace(parameters.SHORT, cells=1))
    tables = sequenced({(1, 2, 4, 5, 7): 40, (1, 3, 4, 6, 7): 10}).tables()
    assert assembled(tables)["paths"]["nodes"].to_list() == [[1, 2, 4, 5, 7]]


@pytest.mark.parametrize(("reads", "size"), [("short", 150_000), ("long", 10_000)])
def test_many_simulated_chains_come_back_and_confidence_tells_which(tmp_path, reads, size):
    truth = fb.simulate(None, tmp_path / "truth", genes=150, alignments=size, reads=reads, seed=3)
    result = fb.assemble(
        tmp_path / "truth/reads.bam", tmp_path / "out", min_confidence=0.05, quiet=True
    )
    fb.evaluate(result, truth, tmp_path / "scores")
    true, found = (
        pl.read_parquet(tmp_path / f"scores/{side}_matches/*") for side in ("true", "predicted")
    )
    assert true["match"].is_not_null().mean() > 0.35
    found = found.filter(pl.col("n_exons") > 1)
    sure, unsure = (
        found.filter(pl.col("confidence").is_between(*ends)) for ends in ((0.8, 1), (0, 0.2))
    )
    assert sure["match"].is_not_null().mean() > 0.75
    assert unsure["match"].is_not_null().mean() < 0.35
