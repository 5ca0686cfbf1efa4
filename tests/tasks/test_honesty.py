"""What `decompose` says when it withholds an answer, proves none best, or reads 0 as no edge."""

import warnings

import polars as pl
import pytest

import flowbatch as fb
from flowbatch.kernels.noise.search import search_noisy
from flowbatch.route.stages import heuristics, noise

CROSSING = {"src": [1, 2, 3, 3], "dst": [3, 3, 4, 5]}
EDGES = pl.concat(
    pl.DataFrame({"gene": gene, **CROSSING, "flow": flows})
    for gene, flows in {"bad": [7, 2, 2, 7], "good": [5, 3, 3, 5]}.items()
)


@pytest.fixture
def wrong_weights(monkeypatch):
    """The first stage of each plan makes every weight of 7 an 8."""

    def spoiled(paths):
        paths.weight[: paths.size][paths.weight[: paths.size] == 7] = 8
        return paths

    def spoiled_search(*arguments):
        found = search_noisy(*arguments)
        return found._replace(paths=spoiled(found.paths))

    greedy = heuristics.greedy_paths
    monkeypatch.setattr(heuristics, "greedy_paths", lambda *arguments: spoiled(greedy(*arguments)))
    monkeypatch.setattr(noise, "search_noisy", spoiled_search)


@pytest.mark.usefixtures("wrong_weights")
@pytest.mark.parametrize(
    "options",
    [
        [],
        ["--noise", "correct"],
        ["--noise", "bounded", "--max-error", "0"],
        ["--noise", "least-absolute"],
        ["--noise", "least-squares"],
        ["--noise", "path-error"],
    ],
)
def test_an_answer_that_does_not_add_up_is_an_internal_error(options, cli, tmp_path):
    EDGES.write_parquet(source := tmp_path / "edges.parquet")
    ran = cli("decompose", source, "-o", tmp_path / "out", *options)
    assert ran.status == 1
    assert "1 internal error" in " ".join(ran.err.split())
    result = fb.open_result(tmp_path / "out")
    bad, good = result.genes.sort("gene").rows(named=True)
    assert (bad["status"], bad["n_paths"], bad["proof"]) == ("error", 0, None)
    assert bad["message"].startswith("internal error")
    assert (good["status"], result.paths["gene"].to_list()) == ("optimal", ["good"] * 2)
    assert "Weight 8" in (tmp_path / "out" / "internal-errors.log").read_text()


def test_a_stage_that_raises_costs_only_its_own_work(monkeypatch, cli, tmp_path):
    monkeypatch.setattr(heuristics, "restart_paths", lambda *_: 1 / 0)
    fb.simulate(output=(source := tmp_path / "in"), genes=60, seed=1)
    assert cli("decompose", source, "-o", tmp_path / "out", "--effort", "0").status == 1
    assert fb.check(source, tmp_path / "out").ok
    hard = fb.open_result(tmp_path / "out").genes.filter(status="feasible")["gene"]
    log = (tmp_path / "out" / "internal-errors.log").read_text()
    assert "ZeroDivisionError" in log
    assert all(f"In the job for gene {gene!r}" in log for gene in hard)


@pytest.mark.parametrize(
    ("options", "spent"),
    [
        ({"method": "greedy-width"}, "greedy-width is a heuristic. Use --method exact."),
        ({"effort": 0, "time_limit": 0}, "--effort 0, and no time in HiGHS. Raise --effort"),
        ({"effort": 0, "time_limit": 1e-9}, "up to 1e-09 s of HiGHS. Raise --effort"),
        ({"effort": 0, "time_limit": 0, "noise": "least-squares"}, "--effort 0, and no time"),
    ],
)
def test_a_feasible_gene_says_what_was_spent(options, spent):
    genes = fb.decompose(fb.simulate(genes=60, seed=1), **options).genes
    messages = genes.filter(status="feasible")["message"]
    assert len(messages)
    assert all(spent in message for message in messages)
    assert genes.filter(status="optimal")["message"].is_null().all()


def chain(*flows):
    nodes = range(len(flows) + 1)
    return pl.DataFrame({"gene": "g", "src": nodes[:-1], "dst": nodes[1:], "flow": flows})


@pytest.mark.parametrize(
    ("task", "options"),
    [
        (fb.decompose, {}),
        (fb.decompose, {"noise": "correct"}),
        (fb.decompose, {"noise": "least-squares"}),
        (fb.correct, {}),
        (fb.safe_paths, {}),
    ],
)
def test_an_edge_without_flow_that_makes_new_ends_is_counted(task, options):
    with pytest.warns(UserWarning, match="2 edges without flow.*flow_min 0"):
        task(chain(100, 0, 100, 0, 100), **options)
    bypassed = pl.DataFrame({"gene": "g", "src": [0, 1, 0], "dst": [1, 2, 2], "flow": [9, 9, 0]})
    with warnings.catch_warnings(action="error"):
        task(bypassed, **options)


def test_the_notice_names_a_way_that_keeps_the_junction():
    edges, flow = chain(100, 0, 100), pl.col("flow")
    assert fb.decompose(edges, noise="correct", quiet=True).paths["nodes"].to_list() == [
        [0, 1],
        [2, 3],
    ]
    with_a_read = fb.decompose(edges.with_columns(flow.clip(1)), noise="correct")
    assert with_a_read.paths["nodes"].to_list() == [[0, 1, 2, 3]]
    intervals = edges.with_columns(flow_min=flow, flow_max=100).drop("flow")
    assert fb.decompose(intervals).paths["nodes"].to_list() == [[0, 1, 2, 3]]
