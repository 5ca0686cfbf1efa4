"""What `--pool` promises beside the fewest paths: names, order, refusals and other commands."""

import random
from itertools import pairwise

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import flowbatch as fb
from flowbatch.route import pooling
from flowbatch.tasks.decompose import Decompose
from tests.checks.tampering import changed, setting
from tests.engine.test_run import stopped_run
from tests.engine.toy import shuffled
from tests.tasks.pooled.definitions import answers, planted, table

QUICK = {"pool": True, "time_limit": 0, "quiet": True}


def cohort(**samples):
    """Gene g from each sample's paths, which are given as {nodes: weight}."""
    rows = [
        (sample, "g", src, dst, weight)
        for sample, paths in samples.items()
        for nodes, weight in paths.items()
        for src, dst in pairwise(nodes)
    ]
    key = ["sample", "gene", "src", "dst"]
    return pl.DataFrame(rows, [*key, "flow"], orient="row").group_by(key).sum().sort(key)


# 1   4
#  > 3 <     Sample A alone could pair the branches either way. Sample B shows how.
# 2   5
TIED = cohort(A={(1, 3, 5): 4, (2, 3, 4): 4}, B={(1, 3, 5): 7, (2, 3, 4): 2}, C={(2, 3, 4): 1})


@pytest.fixture(scope="module")
def simulated():
    dataset = fb.simulate(genes=40, samples=5, seed=3)
    return {name: dataset.scan(name).collect() for name in ("edges", "nodes", "truth")}


def in_order(result):
    return result.genes.sort("gene", "sample"), result.paths.sort("gene", "sample", "path")


def assert_same(one, other):
    for ours, theirs in zip(in_order(one), in_order(other), strict=True):
        assert_frame_equal(ours, theirs)


def test_one_sample_settles_the_tie_of_another():
    genes, paths = in_order(fb.decompose(TIED, pool=True))
    assert sorted(paths.select("sample", "transcript", "nodes", "weight").rows()) == [
        ("A", "g.1", [1, 3, 5], 4),
        ("A", "g.2", [2, 3, 4], 4),
        ("B", "g.1", [1, 3, 5], 7),
        ("B", "g.2", [2, 3, 4], 2),
        ("C", "g.2", [2, 3, 4], 1),
    ]
    figures = genes.select("status", "n_paths", "lower_bound", "pool_paths", "pool_lower_bound")
    assert figures.rows() == [("optimal", n, n, 2, 2) for n in (2, 2, 1)]


def test_a_path_starts_only_where_its_sample_lets_it():
    edges = cohort(A={(1, 2, 3): 5}, B={(2, 3): 4})
    paths = in_order(fb.decompose(edges, pool=True))[1]
    assert paths.select("nodes", "transcript").rows() == [([1, 2, 3], "g.1"), ([2, 3], "g.2")]


def test_real_weights_may_be_halves_where_whole_ones_need_another_path():
    one, two, three = (1, 3, 4, 6, 8), (1, 3, 5, 6, 7), (2, 3, 4, 6, 7)
    last = (2, 3, 5, 6, 8)
    edges = cohort(
        **{name: {path: 1} for name, path in zip("ABCD", (one, two, three, last), strict=True)},
        E={(1, 3, 4, 6, 7): 1, last: 1},
    )
    real, whole = (fb.decompose(edges, pool=True, weights=kind) for kind in ("real", "integer"))
    assert real.paths.filter(sample="E")["weight"].to_list() == [0.5] * 4
    assert real.genes.select("status", "pool_paths").unique().rows() == [("optimal", 4)]
    assert whole.genes.select("status", "pool_paths").unique().rows() == [("optimal", 5)]


@pytest.mark.parametrize("ids", [pl.Int64, pl.String])
def test_nothing_depends_on_order_batches_or_the_names_of_samples(simulated, ids):
    edges = simulated["edges"].with_columns(pl.col("src", "dst").cast(ids))
    expected = fb.decompose(edges, **QUICK)
    assert_same(fb.decompose(shuffled(edges), batch_rows=600, workers=2, **QUICK), expected)
    names = edges["sample"].unique().sort()
    swapped = pl.col("sample").replace(names, names.reverse())
    renamed = fb.decompose(edges.with_columns(swapped), **QUICK)
    assert_frame_equal(
        renamed.paths.with_columns(swapped).sort("gene", "sample", "path"), in_order(expected)[1]
    )


def test_a_stopped_run_goes_on(simulated, tmp_path):
    task = Decompose(pool=True, time_limit=0)
    stopped_run(task, simulated["edges"], tmp_path)
    resumed = fb.decompose(simulated["edges"], tmp_path, **QUICK)
    assert_same(resumed, fb.decompose(simulated["edges"], **QUICK))
    with pytest.raises(fb.UsageError, match=r"pool.* was true"):
        fb.decompose(simulated["edges"], tmp_path, time_limit=0)


def test_on_dask(simulated):
    distributed = pytest.importorskip("distributed")
    with distributed.Client(processes=False, n_workers=1, dashboard_address=None) as client:
        result = fb.decompose(simulated, scheduler=client, batch_rows=1000, **QUICK)
    assert_same(result, fb.decompose(simulated, **QUICK))


def test_many_samples_give_the_planted_paths():
    rng = random.Random(0)
    samples = planted(rng, 300, 7, range(1, 1000), layers=12, absent=0.1)
    result = fb.decompose(table([samples]), **QUICK)
    assert result.genes.select("status", "pool_paths").unique().rows() == [("optimal", 7)]
    assert len({route for found in answers(result).values() for route in found}) == 7


def test_one_sample_is_solved_as_without_pooling(simulated):
    edges = simulated["edges"].filter(sample="sample1").drop("sample")
    pooled, plain = fb.decompose(edges, **QUICK), fb.decompose(edges, time_limit=0)
    assert_frame_equal(pooled.paths.drop("transcript"), plain.paths)
    assert pooled.genes["pool_paths"].equals(plain.genes["n_paths"])
    assert fb.check(edges, pooled).ok


@pytest.mark.parametrize("weights", ["integer", "real"])
def test_flows_at_the_limit_stay_exact(weights):
    rng, heavy = random.Random(1), [2**50 + 1, 2**49 + 3, 2**48 + 7, 5]
    edges = table([planted(rng, 4, 6, heavy, layers=5) for _ in range(20)])
    result = fb.decompose(edges, weights=weights, **QUICK)
    assert fb.check(edges, result).faults.rows() == []
    assert result.genes["pool_paths"].max() <= 6


def test_a_bad_or_empty_sample_costs_the_others_nothing():
    odd = [("D", "g", 1, 3, 5), ("D", "g", 3, 4, 6), ("E", "g", 1, 3, 0), ("E", "h", 1, 2, 1)]
    edges = pl.concat([TIED, pl.DataFrame(odd, TIED.schema, orient="row")])
    result = fb.decompose(edges, **QUICK)
    assert in_order(result)[0].select("status", "n_paths", "pool_paths").rows()[2:] == [
        ("optimal", 1, 2),
        ("invalid", 0, None),
        ("optimal", 0, 2),
        ("optimal", 1, 1),
    ]
    assert fb.check(edges, result).ok


def test_samples_that_form_a_cycle_are_refused():
    edges = pl.concat([cohort(A={(1, 2): 1}, B={(2, 1): 1}), TIED.with_columns(gene=pl.lit("h"))])
    result = fb.decompose(edges, **QUICK)
    assert result.counts == {"optimal": 3, "invalid": 2}
    assert "the samples' edges form together" in result.genes.filter(gene="g")["message"][0]
    assert fb.check(edges, result).ok


@pytest.mark.parametrize(
    ("places", "message"),
    [
        ({"A": {1: 0, 2: 10}, "B": {1: 0, 2: 20}}, "node 2 lies at c:11-15 and at c:21-25, so"),
        ({"A": {1: 0, 2: 10}, "B": {1: 0, 3: 10}}, "c:11-15 is node 2 and node 3, so"),
        ({"A": {1: 0, 2: 10, 3: 10}, "B": {1: 0, 3: 10}}, None),
        ({"A": {1: 0, 2: 10}, "B": {1: 0, 3: 20}}, None),
    ],
)
def test_samples_that_number_their_nodes_differently_are_refused(places, message):
    edges = cohort(**{sample: {tuple(nodes): 1} for sample, nodes in places.items()})
    rows = [(s, "g", n, "c", at, at + 5, "+") for s in places for n, at in places[s].items()]
    columns = ["sample", "gene", "node", "chrom", "start", "end", "strand"]
    source = {"edges": edges, "nodes": pl.DataFrame(rows, columns, orient="row")}
    result = fb.decompose(source, **QUICK)
    assert result.counts == {"invalid" if message else "optimal": 2}
    assert all(text.startswith(message) for text in result.genes["message"] if message)
    assert fb.check(source, result).ok
    assert fb.check(source, fb.decompose(edges, **QUICK)).ok == (message is None)


def test_a_pool_past_the_limit_is_solved_sample_by_sample(monkeypatch):
    monkeypatch.setattr(pooling, "MAX_CELLS", 5)
    edges = cohort(A={(1, 3, 5): 7, (2, 3, 4): 2}, B={(1, 3, 4): 7, (2, 3, 5): 2})
    result = fb.decompose(edges, **QUICK)
    assert result.counts == {"feasible": 2}
    assert result.genes["message"].str.starts_with("each sample was solved alone").all()
    assert fb.check(edges, result).ok


@pytest.mark.parametrize("noise", ["correct", "least-absolute", "least-squares"])
def test_each_sample_keeps_its_own_error_in_fewer_paths(noise):
    edges = fb.simulate(genes=25, samples=4, noise=0.05, constraints=1, seed=1)
    options = {"noise": noise, "time_limit": 0, "effort": 0.02}
    pooled, alone = fb.decompose(edges, pool=True, **options), fb.decompose(edges, **options)
    assert fb.check(edges, pooled).faults.rows() == []
    assert np.array_equal(in_order(pooled)[0]["objective"], in_order(alone)[0]["objective"])
    n_pooled, n_alone = (each.paths.n_unique(["gene", "nodes"]) for each in (pooled, alone))
    assert n_pooled < n_alone if noise == "correct" else n_pooled <= n_alone


def test_intervals_need_no_more_paths_than_the_truth():
    dataset = fb.simulate(genes=40, samples=6, noise=0.02, intervals=0.05, seed=2)
    result = fb.decompose(dataset, **QUICK)
    assert fb.check(dataset, result).faults.rows() == []
    true = dataset.scan("truth").collect().group_by("gene").agg(true=pl.col("nodes").n_unique())
    genes = result.genes.join(true, "gene")
    assert (genes["pool_lower_bound"] <= genes["true"]).all()
    assert (genes["pool_paths"] <= genes["true"]).mean() > 0.9


def test_weights_keep_to_the_middle_of_their_limits():
    edges = cohort(A={(1, 2, 3): 50}, B={(1, 2, 3): 20})
    result = fb.decompose(edges, pool=True, noise="bounded", max_error=10)
    assert in_order(result)[1]["weight"].to_list() == [50, 20]


@pytest.mark.parametrize(
    "options",
    [
        {"method": "catfish"},
        {"method": "fpt"},
        {"paths": 2},
        {"max_paths": 2},
        {"all_optima": True},
        {"shares": True},
        {"walks": True},
        {"trust": True},
        {"noise": "path-error"},
    ],
)
def test_other_options_are_refused_by_name(options):
    (name,) = options
    with pytest.raises(fb.UsageError, match=name) as refusal:
        fb.decompose(TIED, pool=True, **options)
    assert "pool" in str(refusal.value)


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"paths": setting(pl.col("sample") == "C", transcript="g.3")}, "another name elsewhere"),
        ({"paths": setting(transcript="g.1")}, "and so is another path"),
        ({"paths": setting(transcript=None)}, "has no transcript"),
        ({"paths": lambda rows: rows.drop("transcript")}, "lacks the columns"),
        ({"genes": setting(pool_paths=3, pool_lower_bound=3)}, "have 2 distinct paths"),
        ({"genes": setting(pool_lower_bound=3)}, "pool_lower_bound is 3"),
        ({"genes": setting(pool_lower_bound=1)}, "in a pool of 2 with a bound of 1"),
        ({"genes": setting(lower_bound=0)}, "a bound of 0"),
        ({"genes": setting(status="feasible")}, "it is called feasible"),
        ({"genes": setting(proof=None)}, "names no proof"),
        ({"genes": setting(pl.col("sample") == "C", pool_lower_bound=1)}, "several lower bounds"),
    ],
)
def test_check_finds_a_false_claim(changes, fault):
    result = fb.decompose(TIED, pool=True)
    assert fb.check(TIED, result).ok
    assert fb.check(TIED, changed(result, **changes)).faults["fault"].str.contains(fault).all()
    assert not fb.check(TIED, changed(result, **changes)).ok


def test_the_other_commands_take_a_pooled_result(cli, tmp_path):
    data, out, gtf = tmp_path / "data", tmp_path / "out", tmp_path / "out.gtf"
    fb.simulate(None, data, genes=30, samples=6, seed=5)
    assert cli("decompose", data, "--pool", "-o", out).status == 0
    assert cli("check", data, out).status == 0
    result = fb.open_result(out)
    gene, name = result.paths.select("gene", "transcript").row(0)
    assert cli("export", out, "-o", gtf).status == 0
    assert name in gtf.read_text()
    counted = cli("sql", out, "select count(distinct transcript) from paths")
    assert str(result.genes.unique("gene")["pool_paths"].sum()) in counted.out
    pooled, alone = (fb.evaluate(each, data) for each in (result, fb.decompose(data)))
    assert pooled.value("exact_paths") >= alone.value("exact_paths")
    drawn = cli("plot", out, "--gene", gene, "--sample", "sample1", "-o", tmp_path / "gene.svg")
    assert drawn.status == 0
