from collections import Counter
from functools import cache
from itertools import combinations, pairwise, product

import numpy as np
import polars as pl
import pytest

import flowbatch as fb
from flowbatch.kernels.fewest.search import MAX_CONSTRAINTS
from tests.milp.definitions import all_routes, fewest_real, fewest_whole, random_graph

CONSTRAINT_COLUMNS = {
    "gene": pl.Int64,
    "constraint": pl.Int64,
    "nodes": pl.List(pl.Int64),
    "demand": pl.Float64,
}


class Case:
    """A small flow with parallel edges, and constraints cut from any of its paths."""

    def __init__(self, seed, gaps, size):
        rng = np.random.default_rng(seed)
        self.graph = random_graph(rng, *size)
        self.routes = all_routes(self.graph)
        self.constraints = []
        for _ in range(rng.integers(0, 6)):
            nodes = self.nodes(self.routes[rng.integers(len(self.routes))])
            cuts = [sorted(rng.choice(len(nodes) + 1, 2, replace=False)) for _ in range(3)]
            rows = [nodes[first:end] for first, end in cuts[: rng.integers(1, 4) if gaps else 1]]
            self.constraints.append((rows, int(rng.choice([0, 0, 0, 1, 2, 3]))))
        self.demands = [demand for _, demand in self.constraints]
        self.holders = [
            [route for route in self.routes if all(has(self.nodes(route), row) for row in rows)]
            for rows, _ in self.constraints
        ]

    def nodes(self, route):
        return [0, *self.graph.dst[list(route)].tolist()]

    def fewest(self, weights):
        flow = self.graph.flow
        if weights == "real":
            return fewest_real(self.routes, flow, self.holders, self.demands)
        return fewest_whole(self.routes, flow, flow, self.holders, self.demands)

    def is_met_by(self, paths):
        """Whether (route, weight) pairs add up to the flow and meet the constraints."""
        load = np.zeros(len(self.graph.flow))
        for route, weight in paths:
            assert route in self.routes
            assert weight > 0
            load[list(route)] += weight
        held = [sum(weight for route, weight in paths if route in some) for some in self.holders]
        return np.allclose(load, self.graph.flow) and all(
            weight > 0 and weight > demand - 1e-9
            for weight, demand in zip(held, self.demands, strict=True)
        )


def has(nodes, row):
    return any(nodes[first : first + len(row)] == row for first in range(len(nodes)))


@cache
def cases(gaps, weights):
    """Seeded cases, each with its fewest paths."""
    count, size = (25, (4, 3, 3)) if weights == "real" else (100, (6, 4, 2))
    made = [Case(seed, gaps, size) for seed in range(count)]
    return made, [case.fewest(weights) for case in made]


def tables(made):
    edges = [
        (gene, *map(int, row), edge)
        for gene, case in enumerate(made)
        for edge, row in enumerate(zip(*case.graph[1:4], strict=True))
    ]
    constraints = [
        (gene, name, row, demand)
        for gene, case in enumerate(made)
        for name, (rows, demand) in enumerate(case.constraints)
        for row in rows
    ]
    return {
        "edges": pl.DataFrame(edges, ["gene", "src", "dst", "flow", "edge"], orient="row"),
        "constraints": pl.DataFrame(constraints, CONSTRAINT_COLUMNS, orient="row"),
    }


def solutions(result):
    """For each gene its solutions, as lists of (route, weight)."""
    found = {}
    for row in result.paths.iter_rows(named=True):
        paths = found.setdefault(int(row["gene"]), {}).setdefault(row["solution"], [])
        paths.append((tuple(row["edges"]), row["weight"]))
    return {gene: list(listed.values()) for gene, listed in found.items()}


def outcomes(made, fewest, **options):
    """Each case with its fewest paths and its row of `genes`, once any answer is seen valid."""
    result = fb.decompose(tables(made), **options)
    found = solutions(result)
    assert result.genes.height == len(made)
    for row in result.genes.iter_rows(named=True):
        gene = int(row["gene"])
        assert (gene in found) == (row["status"] in ("optimal", "feasible"))
        assert all(made[gene].is_met_by(paths) for paths in found.get(gene, ()))
        yield made[gene], fewest[gene], row


@pytest.mark.parametrize("method", ["exact", "fpt", "ilp"])
@pytest.mark.parametrize("weights", ["integer", "real"])
@pytest.mark.parametrize("gaps", [False, True])
def test_the_minimum_equals_brute_force(gaps, weights, method):
    made, fewest = cases(gaps, weights)
    assert np.inf in fewest
    for _, least, row in outcomes(made, fewest, method=method, weights=weights):
        if least == np.inf:
            assert row["status"] == "infeasible", row
            assert "constraint" in row["message"]
        else:
            assert (row["status"], row["n_paths"], row["lower_bound"]) == ("optimal", least, least)


@pytest.mark.parametrize("method", ["exact", "ilp"])
@pytest.mark.parametrize("factor", [1e9, 1e-3, 1 / 3])
def test_huge_and_decimal_flows_have_the_minimum_of_real_weights(factor, method):
    made, fewest = cases(True, "real")
    amounts = pl.col("^(flow|demand)$") * factor
    source = {name: rows.with_columns(amounts) for name, rows in tables(made).items()}
    result = fb.decompose(source, method=method, time_limit=2)
    report = fb.check(source, result)
    assert report.ok, report.faults.rows()
    for row in result.genes.iter_rows(named=True):
        least = fewest[int(row["gene"])]
        expected = ("infeasible", 0) if least == np.inf else ("optimal", least)
        assert (row["status"], row["n_paths"]) == expected, row


@pytest.mark.parametrize("method", ["greedy-width", "greedy-length", "catfish"])
@pytest.mark.parametrize("weights", ["integer", "real"])
def test_heuristics_decide_feasibility_without_the_solver(method, weights):
    made, fewest = cases(False, weights)
    for _, least, row in outcomes(made, fewest, method=method, weights=weights, time_limit=0):
        assert (row["status"] == "infeasible") == (least == np.inf)
        if least < np.inf:
            assert row["lower_bound"] <= least <= row["n_paths"]
            assert (row["status"] == "optimal") == (row["lower_bound"] == row["n_paths"])


def test_heuristics_honour_paired_constraints():
    for _, least, row in outcomes(*cases(True, "integer"), method="greedy-width"):
        assert (row["status"] == "infeasible") == (least == np.inf)
        assert row["status"] != "timeout"


@pytest.mark.parametrize("option", ["paths", "max_paths"])
def test_a_given_number_of_paths(option):
    for case, least, row in outcomes(*cases(True, "integer"), **{option: 4}):
        enough_flow = option == "max_paths" or case.graph.flow[case.graph.src == 0].sum() >= 4
        assert (row["status"] == "infeasible") == (least > 4 or not enough_flow), row
        if row["status"] != "infeasible":
            assert row["n_paths"] == (4 if option == "paths" else least)


def test_all_optima_equal_brute_force():
    made, fewest = cases(True, "integer")
    small = [gene for gene, case in enumerate(made) if len(case.routes) < 13 and fewest[gene] < 5]
    found = solutions(fb.decompose(tables([made[gene] for gene in small]), all_optima=True))
    assert max(map(len, found.values())) > 2
    for index, gene in enumerate(small):
        case, expected = made[gene], Counter()
        for routes in combinations(case.routes, fewest[gene]):
            if len({edge for route in routes for edge in route}) == len(case.graph.flow):
                rooms = [range(1, case.graph.flow[list(route)].min() + 1) for route in routes]
                choices = (list(zip(routes, weights, strict=True)) for weights in product(*rooms))
                expected.update(frozenset(paths) for paths in choices if case.is_met_by(paths))
        assert Counter(map(frozenset, found[index])) == expected


def test_order_and_batches_change_nothing():
    source = tables(cases(True, "integer")[0])
    shuffled = {
        name: rows.sample(fraction=1, shuffle=True, seed=1) for name, rows in source.items()
    }
    first, second = fb.decompose(source), fb.decompose(shuffled, batch_rows=300)
    assert first.genes.equals(second.genes)
    assert first.paths.equals(second.paths)


def test_genes_without_constraints_get_the_plain_treatment():
    source = tables(cases(True, "integer")[0])
    mixed, plain = fb.decompose(source), fb.decompose(source["edges"])
    free = ~pl.col("gene").cast(pl.Int64).is_in(source["constraints"]["gene"].implode())
    assert mixed.genes.filter(free).height > 5
    assert mixed.genes.filter(free).equals(plain.genes.filter(free))
    assert mixed.paths.filter(free).equals(plain.paths.filter(free))


def crossing(constraints, flows=(1, 1, 1, 1), **options):
    """Decompose a gene in which a and b lead into m, and m leads to x and y."""
    edges = {"gene": "g", "src": list("abmm"), "dst": list("mmxy"), "flow": flows}
    schema = CONSTRAINT_COLUMNS | {"gene": pl.String, "constraint": pl.String}
    rows = [("g", name, nodes and list(nodes), demand) for name, nodes, demand in constraints]
    table = pl.DataFrame(rows, schema | {"nodes": pl.List(pl.String)}, orient="row")
    result = fb.decompose({"edges": pl.DataFrame(edges), "constraints": table}, **options)
    paths = {"".join(nodes): weight for nodes, weight in result.paths["nodes", "weight"].rows()}
    return result.genes.row(0, named=True), paths


def test_the_message_names_the_overdemanded_edge_and_its_constraints():
    row, _ = crossing([("one", "amx", None), ("two", "amy", None), ("other", "bm", None)])
    assert row["status"] == "infeasible"
    assert row["message"].startswith("edge a -> m has the flow 1, but constraints one, two need 2")


def test_real_weights_may_be_below_one():
    row, paths = crossing([("one", "amx", None), ("two", "amy", None)], weights="real")
    assert (row["status"], len(paths)) == ("optimal", 4)


def test_a_fractional_demand():
    demands = [("one", "amx", 0.25), ("two", "amy", 0.75)]
    row, paths = crossing(demands, weights="real")
    assert row["status"] == "optimal"
    assert paths == {"amx": 0.25, "amy": 0.75, "bmx": 0.75, "bmy": 0.25}
    assert crossing(demands)[0]["status"] == "infeasible"


def test_rounding_voids_no_demand():
    row, paths = crossing([("one", "amy", 1 / 3)], (1 / 3, 2 / 3, 2 / 3 + 1e-15, 1 / 3))
    assert (row["status"], sorted(paths)) == ("optimal", ["amy", "bmx"])


@pytest.mark.parametrize(
    ("constraint", "status", "words"),
    [
        (("c", "amz", 1), "invalid", "constraint c names node z"),
        (("c", "ax", 1), "invalid", "constraint c names edge a -> x"),
        (("c", "ma", 1), "invalid", "constraint c names edge m -> a"),
        (("c", [], 1), "invalid", "without nodes"),
        (("c", None, 1), "invalid", "without nodes"),
        (("c", ["a", None], 1), "invalid", "constraint c has a null"),
        ((None, "am", 1), "invalid", "no constraint id"),
        (("c", "am", -1), "invalid", "the demand -1"),
        (("c", "am", np.nan), "invalid", "the demand NaN"),
        (("c", "am", np.inf), "invalid", "the demand inf"),
        (("c", "my", 1), "infeasible", "edge m -> y has no flow"),
        (("c", "y", 1), "infeasible", "node y has no flow"),
        (("c", "m", 2.0**53), "infeasible", "node m has the flow 2"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*invalid")
def test_a_bad_constraint_is_named(constraint, status, words):
    row, paths = crossing([constraint], (1, 1, 2, 0))
    assert (row["status"], paths) == (status, {})
    assert words in row["message"]


@pytest.mark.parametrize("method", ["exact", "fpt", "ilp", "catfish"])
def test_rows_that_no_path_joins(method):
    row, _ = crossing([("c", "a", None), ("c", "b", None)], method=method, weights="real")
    assert row["status"] == "infeasible"
    assert "no path holds constraint c" in row["message"]


@pytest.mark.parametrize("method", ["exact", "fpt", "ilp"])
def test_more_constraints_than_the_search_has_bits(method):
    """Three paths through a row of bubbles, and every subpath of them as a constraint."""
    ways = [[0, 0, 1, 1, 0], [0, 1, 0, 1, 1], [1, 1, 1, 0, 0]]
    truth = [
        [0, *(v for i, way in enumerate(w) for v in (3 * i + 1 + way, 3 * i + 3))] for w in ways
    ]
    flows = Counter(edge for nodes in truth for edge in pairwise(nodes))
    reads = [nodes[first:end] for nodes in truth for first, end in combinations(range(12), 2)]
    assert len(reads) > MAX_CONSTRAINTS
    edges = [(0, *edge, flow * 10) for edge, flow in flows.items()]
    source = {
        "edges": pl.DataFrame(edges, ["gene", "src", "dst", "flow"], orient="row"),
        "constraints": pl.DataFrame({"gene": 0, "constraint": range(len(reads)), "nodes": reads}),
    }
    result = fb.decompose(source, method=method)
    assert result.genes["status"].to_list() == ["optimal"]
    assert sorted(result.paths["nodes"].to_list()) == sorted(truth)


@pytest.mark.parametrize(
    ("method", "peer"), [("exact", "flowpaths"), ("greedy-width", "coaster_heuristic")]
)
def test_public_graphs(data, method, peer):
    expected = pl.read_csv(data / "expected" / "subpaths.tsv.gz", separator="\t")
    genes = fb.decompose(data / "subpaths.graph.gz", method=method).genes.join(expected, on="gene")
    assert genes.height == 1999
    assert genes["n_paths"].sum() <= genes[peer].sum()
    assert (genes["lower_bound"] <= genes["flowpaths"]).all()
    assert (genes["flowpaths"] <= genes["n_paths"]).all()
    assert method != "exact" or (genes["status"] == "optimal").all()
