"""The wider models on real weights and bad input, what they refuse, and what `check` catches."""

import itertools

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import flowbatch as fb
from flowbatch.tables.dataset import Dataset
from tests.tasks.models.definitions import Model, dataset, random_genes
from tests.tasks.noisy.definitions import linear_minimum

EDGES = pl.DataFrame({"gene": "g", "src": list("abmm"), "dst": list("mmxy"), "flow": [5, 3, 5, 3]})
NODES = pl.DataFrame({"gene": "g", "node": list("abmxy"), "flow": [5, 3, 8, 5, 3], "length": 10})
READ = pl.DataFrame({"gene": "g", "constraint": "read", "nodes": [["a", "m", "y"]]})
CROSS = {"edges": EDGES, "nodes": NODES}


def changed(table, row, **values):
    """`CROSS` with these values in one row, and nulls in the rest of a new column."""
    rows, here = CROSS[table], pl.int_range(pl.len()) == row
    columns = {
        name: pl.when(here).then(value).otherwise(name if name in rows else None)
        for name, value in values.items()
    }
    return CROSS | {table: rows.with_columns(**columns)}


def least_real_error(model, noise, most):
    """By a linear program for each choice of routes."""
    known, best = model.trust > 0, np.inf
    flow, trust = model.low[known], model.trust[known]
    for k in range(most + 1):
        for chosen in map(list, itertools.combinations(range(len(model.gene.uses)), k)):
            uses = model.gene.uses[chosen]
            on = uses[:, known].T
            room = np.diag(1 / trust) if noise == "least-absolute" else on / trust[:, None]
            matrix = np.vstack([np.hstack([on, room]), np.hstack([-on, room])])
            cost = [0] * k + [1] * room.shape[1]
            error = (
                linear_minimum(cost, matrix, [*flow, *-flow])
                if cost
                else np.inf
                if flow.any()
                else 0
            )
            best = min(best, error + model.penalty @ uses.any(axis=0))
    return best


@pytest.mark.parametrize("noise", ["least-absolute", "path-error"])
def test_real_weights_get_the_least_weighted_error(noise):
    genes, rng = random_genes(9, 12, constrained=False), np.random.default_rng(0)
    for place in (place for gene in genes for place in gene.places if place.flow):
        place.flow, place.trust = round(place.flow + rng.random(), 2), rng.choice([1, 1 / 3, 40])
    tables, options = dataset(genes, penalties=True), {"flow_on": "both", "trust": True}
    result = fb.decompose(tables, noise=noise, max_paths=3, time_limit=0, **options)
    assert fb.check(tables, result).ok
    for gene, row in zip(genes, result.genes.sort("gene").iter_rows(named=True), strict=True):
        least = least_real_error(Model(gene, penalties=True, **options), noise, 3)
        assert row["status"] == ("optimal" if least < np.inf else "infeasible")
        assert least == np.inf or row["objective"] == pytest.approx(least, rel=1e-5, abs=1e-4)


def test_no_answer_depends_on_the_order_of_rows_or_the_batches():
    tables = dataset(random_genes(10, 30), penalties=True)
    options = {"flow_on": "both", "trust": True, "noise": "least-absolute", "constraint_share": 0.5}
    turned = {name: rows.reverse() for name, rows in tables.items()}
    one, other = fb.decompose(tables, **options), fb.decompose(turned, batch_rows=20, **options)
    assert_frame_equal(one.paths, other.paths, check_row_order=False)


def test_the_columns_change_nothing_unasked():
    edges = EDGES.with_columns(trust=0, penalty=pl.lit("text"), length=-1)
    spare = {"edges": edges, "nodes": NODES.with_columns(flow=1)}
    for task in (fb.decompose, fb.correct, fb.path_cover):
        assert_frame_equal(task(spare).genes, task(EDGES).genes)
    assert not fb.correct(spare).has("nodes")


def test_a_node_without_edges_is_a_path():
    tables = CROSS | {"nodes": pl.concat([NODES, NODES[0].with_columns(node=pl.lit("z"))])}
    for result in (
        fb.decompose(tables, flow_on="nodes"),
        fb.decompose(fb.correct(tables, flow_on="nodes")),
    ):
        assert (5, ["z"]) in result.paths.select("weight", "nodes").rows()
    assert fb.check(tables, fb.correct(tables, flow_on="nodes")).ok


def test_rounded_decimals_meet_a_share():
    tables = {
        "edges": EDGES.with_columns(flow=pl.Series([0.51, 0.3, 0.5, 0.3])),
        "constraints": READ,
    }
    result = fb.decompose(tables, constraint_share=0.5)
    assert result.genes.select("status", "n_paths").row(0) == ("optimal", 2)
    assert fb.check(tables, result).ok


def test_floats_on_nodes_are_met_up_to_their_noise():
    tables = dataset(random_genes(12, 40, noise=0, constrained=False))
    tables["nodes"] = tables["nodes"].with_columns(pl.col("flow") / 7)
    result = fb.decompose(tables, flow_on="nodes", time_limit=0)
    assert result.counts == {"optimal": 40}
    assert fb.check(tables, result).ok


def test_an_edge_without_flow_counts_as_missed():
    edges = pl.concat(
        [EDGES, pl.DataFrame({"gene": "g", "src": "y", "dst": "z", "flow": 0}).cast(EDGES.schema)]
    )
    tables = {"edges": edges, "constraints": READ.with_columns(nodes=["a", "m", "y", "z"])}
    counts = [
        fb.decompose(tables, constraint_share=share, quiet=True).genes["n_paths"].item()
        for share in (0.3, 0.6, 0.7)
    ]
    assert counts == [2, 3, 0]


@pytest.mark.parametrize(
    ("tables", "status", "message"),
    [
        (changed("nodes", 0, flow=-1), "invalid", "node a has the flow -1"),
        (changed("nodes", 0, flow=float("nan")), "invalid", "node a has the flow NaN"),
        (changed("edges", 0, flow=2**53 + 1), "invalid", "edge a -> m has the flow"),
        (changed("edges", 1, trust=-2), "invalid", "edge b -> m has the trust -2"),
        (changed("nodes", 2, trust=1e-9), "invalid", "node m has the trust 1e-9"),
        (changed("nodes", 1, node=pl.lit("a")), "invalid", "node a has several rows"),
        (changed("edges", 3, dst=pl.lit("a")), "invalid", "cycle"),
        (changed("nodes", 2, flow=9), "infeasible", "node m needs at least 9"),
    ],
)
def test_one_bad_gene_is_named_and_costs_no_other(tables, status, message):
    both = {
        name: pl.concat([rows, CROSS[name].with_columns(gene=pl.lit("h"))], how="diagonal_relaxed")
        for name, rows in tables.items()
    }
    result = fb.decompose(both, flow_on="both", trust=True, quiet=True)
    assert result.genes.sort("gene")["status"].to_list() == [status, "optimal"]
    assert message in result.genes.sort("gene")["message"][0]
    assert fb.check(both, result).ok


@pytest.mark.parametrize(
    ("tables", "options", "message"),
    [
        (changed("nodes", 0, length=1.5), {"by_length": True}, "node a has the length 1.5"),
        (changed("edges", 0, length=-1), {"length_factors": {9: 2}}, "a -> m has the length -1"),
        (changed("edges", 0, penalty=-1), {"trust": True}, "has the penalty -1"),
        (CROSS, {"weight_set": [1e-9, 1e9]}, "more than 15 digits"),
    ],
)
def test_unusable_numbers_are_named(tables, options, message):
    result = fb.decompose(tables, noise="path-error", quiet=True, **options)
    assert message in result.genes["message"].item()
    assert fb.check(tables, result).ok


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"flow_on": "exons"}, "edges, nodes, both"),
        ({"flow_on": "nodes", "method": "catfish"}, "catfish.*cannot honour `flow_on"),
        ({"trust": True, "all_optima": True}, "all_optima.*cannot honour `trust"),
        ({"trust": True, "shares": True}, "shares.*cannot honour `trust"),
        ({"trust": True, "pool": True}, "pool.*trust"),
        ({"weight_set": [1], "walks": True}, "walks.*weight_set"),
        ({"trust": "sure"}, "on or off"),
        ({"by_length": True}, "by_length.*needs `noise"),
        ({"length_factors": {5: 2}, "noise": "least-absolute"}, "needs.*path-error"),
        ({"length_factors": "5", "noise": "path-error"}, "each with a factor"),
        ({"length_factors": {5: 0}, "noise": "path-error"}, "each with a factor"),
        ({"min_gain": 1}, "min_gain.*needs.*least-absolute"),
        ({"min_gain": 1, "noise": "path-error", "paths": 2}, "min_gain.*paths"),
        ({"min_gain_share": 5, "noise": "path-error"}, "at most 1"),
        ({"weight_set": [1, 0]}, "above 0"),
        ({"weight_set": "1;2"}, "such as 2,5,5"),
        ({"weight_set": [1], "noise": "correct"}, "weight_set.*correct"),
        ({"weight_set": [1], "paths": 1}, "weight_set.*max_paths"),
        ({"constraint_share": 0}, "above 0"),
        ({"constraint_share": 0.5, "noise": "correct"}, "constraint_share.*correct"),
        ({"share_of": "length"}, "needs a `constraint_share"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(options, cause):
    with pytest.raises(fb.UsageError, match=cause):
        fb.decompose(CROSS, **options)


@pytest.mark.parametrize(
    ("task", "tables", "options", "cause"),
    [
        (fb.decompose, EDGES, {"flow_on": "nodes"}, "nodes table with a column 'flow'"),
        (fb.decompose, EDGES, {"constraint_share": 0.5, "share_of": "length"}, "needs lengths"),
        (fb.decompose, changed("edges", 0, penalty=1), {"trust": True}, "'penalty' column needs"),
        (fb.correct, changed("edges", 0, penalty=1), {"trust": True}, "'penalty' column needs"),
        (fb.path_cover, CROSS, {"trust": True}, "'trust' in the nodes table"),
        (fb.path_cover, CROSS, {"constraint_share": 0.5, "walks": True}, "walks.*constraint_share"),
    ],
)
def test_an_input_that_does_not_fit_is_refused(task, tables, options, cause):
    with pytest.raises(fb.FlowbatchError, match=cause):
        task(tables, **options)


def test_an_unproven_choice_of_paths_is_not_optimal():
    genes = random_genes(11, 60)
    options = {"noise": "least-squares", "min_gain": 1, "trust": True, "time_limit": 0}
    hasty, proven = (
        fb.decompose(dataset(genes), effort=effort, **options).genes for effort in (0, 1)
    )
    both = hasty.join(proven, "gene").filter(status="optimal")
    assert 0 < both.height < proven.filter(status="optimal").height
    assert np.allclose(both["objective"], both["objective_right"])


def test_commands_resume_and_their_results_are_exported(cli, tmp_path):
    source, out = tmp_path / "in", tmp_path / "out"
    source.mkdir()
    EDGES.drop("flow").write_parquet(source / "edges.parquet")
    NODES.write_parquet(source / "nodes.parquet")
    flags = ["--flow-on", "nodes", "--noise", "path-error", "--weight-set", "3,5,4"]
    command = ["decompose", source, "-o", out, *flags, "--length-factors", "20:2"]
    assert cli(*command).status == 0
    assert "already holds this run" in cli(*command).err
    assert cli("check", source, out).status == 0
    assert "8" in cli("sql", out, "select sum(weight) from paths").out
    assert cli("export", out, "-o", tmp_path / "paths.tsv").status == 0
    assert "no nodes table with" in cli("export", out, "-o", tmp_path / "paths.gtf").err
    assert cli("plot", out, "--gene", "g", "-o", tmp_path / "g.svg").status == 0
    assert cli("correct", source, "-o", tmp_path / "new", "--flow-on", "nodes").status == 0
    assert cli("plot", tmp_path / "new", "--gene", "g", "-o", tmp_path / "new.svg").status == 0


WEIGHT = pl.col("weight")
NOISY = changed("nodes", 2, flow=11, trust=0.5)
ABSOLUTE = {"flow_on": "nodes", "trust": True, "noise": "least-absolute"}
HELD = CROSS | {"constraints": READ}


@pytest.mark.parametrize(
    ("task", "tables", "options", "tampering", "fault"),
    [
        (
            fb.decompose,
            CROSS,
            {"flow_on": "nodes"},
            {"paths": {"weight": WEIGHT + 1}},
            "put 10 on node m",
        ),
        (fb.decompose, NOISY, ABSOLUTE, {"genes": {"objective": 3.0}}, "objective is 3"),
        (fb.decompose, NOISY, ABSOLUTE, {"genes": {"error": 1.5}}, "error is 1.5"),
        (fb.decompose, NOISY, ABSOLUTE | {"min_gain": 0}, {"run": {"min_gain": 50}}, "gains only"),
        (
            fb.decompose,
            NOISY,
            ABSOLUTE | {"noise": "path-error", "length_factors": {0: 2}},
            {"run": {"length_factors": [[31, 2]]}},
            "slacks count for",
        ),
        (
            fb.decompose,
            changed("edges", 0, penalty=2),
            ABSOLUTE,
            {"genes": {"objective": 0.0}},
            "give 2",
        ),
        (
            fb.decompose,
            CROSS,
            {"weight_set": [3, 5]},
            {"run": {"weight_set": [3.0, 4.0]}},
            "not in the set",
        ),
        (fb.decompose, CROSS, {"weight_set": [3, 5]}, {"paths": {"weight": 3.0}}, "has it 1 times"),
        (
            fb.decompose,
            HELD,
            {"constraint_share": 0.5},
            {"run": {"constraint_share": 0.6}},
            "no path holds",
        ),
        (fb.correct, NOISY, {"flow_on": "nodes"}, {"nodes": {"flow": 1.0}}, "its edges carry"),
        (
            fb.correct,
            NOISY,
            {"flow_on": "nodes", "trust": True},
            {"genes": {"objective": 3.0}},
            "objective is",
        ),
        (
            fb.path_cover,
            HELD,
            {"constraint_share": 0.5, "of": "edges"},
            {"paths": {"nodes": ["b", "m", "x"]}},
            "on no path",
        ),
        (fb.path_cover, CROSS, {"paths": 2}, {"run": {"paths": 3}}, "not the 3 asked"),
    ],
)
def test_check_catches(task, tables, options, tampering, fault):
    result = task(tables, **options)
    assert fb.check(tables, result).ok
    made = {name: result.scan(name).collect() for name in result.tables.names}
    made = {name: rows.with_columns(**tampering.get(name, {})) for name, rows in made.items()}
    run = result.run | {"options": result.options | tampering.get("run", {})}
    assert fault in fb.check(tables, fb.Result(Dataset(made), run)).faults["fault"].item()
