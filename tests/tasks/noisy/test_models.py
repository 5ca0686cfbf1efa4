"""Small solved cases of the noise models: their messages, refusals and odd genes."""

import numpy as np
import polars as pl
import pytest

import flowbatch as fb
from flowbatch.errors import UsageError
from flowbatch.kernels.graph import make_graph
from flowbatch.kernels.noise.fitting import appraise
from flowbatch.kernels.noise.graph import SLACK, NoisyGraph
from flowbatch.route.solutions import NONE, solution_from

MODELS = [
    {"noise": "correct"},
    {"noise": "bounded", "max_error": 2},
    {"noise": "least-absolute"},
    {"noise": "least-squares"},
    {"noise": "path-error"},
]
each_model = pytest.mark.parametrize("model", MODELS, ids=lambda model: model["noise"])
BOTH_WAYS = {"amx": 0.0, "amy": 0.0}


def crossing(constraints=None, **columns):
    """A gene in which a and b lead into m, and m leads to x and y."""
    edges = {"gene": "g", "src": list("abmm"), "dst": list("mmxy")}
    tables = {"edges": pl.DataFrame(edges | columns)}
    if constraints:
        rows = [("g", nodes, list(nodes), demand) for nodes, demand in constraints.items()]
        names = ["gene", "constraint", "nodes", "demand"]
        tables["constraints"] = pl.DataFrame(rows, names, orient="row")
    return tables


def decomposed(tables, **options):
    result = fb.decompose(tables, **options)
    report = fb.check(tables, result)
    assert report.ok, report.faults.rows()
    paths = {"".join(nodes): weight for nodes, weight in result.paths["nodes", "weight"].rows()}
    return result.genes.row(0, named=True), paths


@pytest.mark.parametrize(
    ("noise", "weight", "objective"),
    [("least-absolute", 11, 8), ("least-squares", 13, 38), ("path-error", 14, 4)],
)
def test_one_path_takes_the_median_the_mean_or_the_middle(noise, weight, objective):
    edges = pl.DataFrame(
        {"gene": "g", "src": list("abc"), "dst": list("bcd"), "flow": [10, 18, 11]}
    )
    row, paths = decomposed(edges, noise=noise)
    assert (row["status"], paths) == ("optimal", {"abcd": weight})
    assert row["objective"] == row["objective_bound"] == objective


def test_intervals_that_no_flow_fits_name_an_edge():
    row, _ = decomposed(crossing(flow_min=[9, 0, 1, 1], flow_max=[9, 1, 3, 4]))
    assert row["status"] == "infeasible"
    assert row["message"] == (
        "no flow fits: edge a -> m needs at least 9, and the limits let only 7 pass. "
        "Widen the intervals."
    )


def test_a_bound_that_no_flow_fits_says_what_to_raise():
    row, _ = decomposed(crossing(flow=[20, 1, 3, 4]), noise="bounded", max_error=1)
    assert row["status"] == "infeasible"
    assert "needs at least 19, and the limits let only 9 pass. Raise --max-error." in row["message"]


def test_constraints_that_overfill_an_interval_name_the_edge():
    row, _ = decomposed(crossing(BOTH_WAYS, flow_min=[0, 1, 1, 1], flow_max=[1, 5, 5, 5]))
    assert row["status"] == "infeasible"
    assert "edge a -> m needs at least 2 with the constraints" in row["message"]


@pytest.mark.parametrize("noise", ["least-absolute", "least-squares", "path-error"])
def test_too_few_paths_for_the_constraints(noise):
    row, _ = decomposed(crossing(BOTH_WAYS, flow=[4, 4, 4, 4]), noise=noise, paths=1)
    assert row["status"] == "infeasible"
    assert f"it takes at least {2 + (noise == 'path-error')} paths" in row["message"]


@pytest.mark.filterwarnings("ignore:.*invalid")
@pytest.mark.parametrize(("low", "high"), [(5, 4), (-1, 4), (None, 4), (1, None)])
def test_a_broken_interval_is_invalid(low, high):
    row, _ = decomposed(crossing(flow_min=[1, low, 1, 1], flow_max=[4, high, 4, 4]))
    assert row["status"] == "invalid"
    assert "b -> m" in row["message"]


@pytest.mark.filterwarnings("ignore:.*invalid")
@pytest.mark.parametrize(
    ("model", "count"),
    [(MODELS[0], {}), (MODELS[1], {}), (MODELS[4], {}), (MODELS[2], {"paths": 2})],
)
def test_odd_genes_cost_the_others_nothing(model, count):
    rows = [
        *[("cycle", "a", "b", 1), ("cycle", "b", "a", 1), ("empty", "a", "b", 0)],
        *[("exon", None, "a", 7), ("exon", "a", None, 9), ("negative", "a", "b", -1)],
        *[("starved", "a", "b", 0), ("starved", "c", "d", 5), ("stranger", "a", "b", 5)],
    ]
    constraints = {"gene": ["starved", "stranger"], "constraint": 0, "nodes": [["a", "b"], ["z"]]}
    tables = {
        "edges": pl.DataFrame(rows, ["gene", "src", "dst", "flow"], orient="row"),
        "constraints": pl.DataFrame(constraints),
    }
    result = fb.decompose(tables, **model, **count)
    assert fb.check(tables, result).ok
    outcome = {gene: rest for gene, *rest in result.genes["gene", "status", "n_paths"].rows()}
    assert outcome.pop("exon")[1] == count.get("paths", 1)
    assert outcome == {
        **{gene: ["invalid", 0] for gene in ("cycle", "negative", "stranger")},
        "empty": ["infeasible" if count else "optimal", 0],
        "starved": ["infeasible", 0],
    }


@each_model
def test_constraints_of_unknown_genes_are_counted(model):
    tables = crossing(BOTH_WAYS, flow=[4, 4, 4, 5])
    tables["constraints"] = tables["constraints"].with_columns(gene=pl.lit("other"))
    with pytest.warns(UserWarning, match="Ignored 2 rows of constraints for unknown genes"):
        result = fb.decompose(tables, **model)
    assert result.genes["status", "n_paths"].rows() == [("optimal", 2)]


@each_model
def test_a_noise_model_refuses_intervals(model):
    with pytest.raises(UsageError, match="cannot honour flow_min and flow_max"):
        fb.decompose(crossing(flow_min=1, flow_max=2), **model)


@pytest.mark.parametrize("option", [{"all_optima": True}, {"method": "catfish"}, {"method": "fpt"}])
@pytest.mark.parametrize("model", [{}, *MODELS[1:]], ids=str)
def test_options_that_need_one_balanced_flow_are_refused(model, option):
    tables = crossing(flow=2) if model else crossing(flow_min=1, flow_max=2)
    with pytest.raises(UsageError, match="cannot honour"):
        fb.decompose(tables, **model, **option)


def test_all_optima_of_a_corrected_flow():
    tables = crossing(flow=[4, 4, 4, 4])
    tables["edges"].extend(pl.DataFrame({"gene": "g", "src": "x", "dst": ["z"], "flow": [4]}))
    tables["edges"].extend(pl.DataFrame({"gene": "g", "src": "z", "dst": ["w"], "flow": [9]}))
    result = fb.decompose(tables, noise="correct", all_optima=True)
    assert fb.check(tables, result).ok
    assert (result.genes["error"].item(), result.paths["solution"].to_list()) == (5, [0, 0, 1, 1])


def test_decimal_flows_keep_real_weights_once_corrected_to_whole_ones():
    tables = crossing({"amx": 0.5, "amy": 0.5}, flow=[1.0, 1.0, 1.0, 1.0])
    more = {"gene": "g", "src": ["x", "z"], "dst": ["z", "w"], "flow": [1.0, 1.1]}
    tables["edges"].extend(pl.DataFrame(more))
    row, paths = decomposed(tables, noise="correct")
    assert (row["status"], row["error"]) == ("optimal", pytest.approx(0.1))
    assert list(paths.values()) == [0.5] * 4


def test_coarse_steps_prove_nothing_about_real_weights():
    """Both constraints fit on a -> m with weights of a half, which is less than one step here."""
    flow = [1, 10**14, 10**14 - 6, 7]
    row, _ = decomposed(crossing(BOTH_WAYS, flow_min=flow, flow_max=flow), weights="real")
    assert row["status"] == "timeout"
    assert "real weights" in row["message"]
    row, _ = decomposed(
        crossing(flow=[1, 10**14, 10**14, 3]), noise="least-squares", weights="real"
    )
    assert (row["status"], row["objective_bound"]) == ("feasible", 0)


def test_the_slacks_of_other_paths_widen_what_a_part_may_carry():
    """The local search hands the kernels a target of 10 and a slack of 3 as the limits 13 and 7."""

    zero, one = np.array([0]), np.array([1])
    graph = make_graph(2, zero, one, 99 * one)
    rest = NoisyGraph(
        SLACK, graph, zero, np.array([0, 2]), np.array([13.0, 7.0]), NONE, NONE, 99, 1, 0.0
    )
    costs = [
        appraise(rest, solution_from(0, [zero], [w]).paths, 0 * one, False).cost for w in (5, 8, 14)
    ]
    assert costs == [2, 0, 1]
