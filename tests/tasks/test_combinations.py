"""Each pair of the options of `decompose` is refused by name, or else both are honoured.

The genes are small, and half of them have a constraint. `check` judges each result. Where an option
must change no optimum, the result is also held against the one without it.
"""

from collections import Counter
from functools import cache
from itertools import combinations, pairwise
from random import Random

import polars as pl
import pytest

import flowbatch as fb
from flowbatch.options import ERROR_MODELS, flag

CHOICES = {
    "correct": {"noise": "correct"},
    "bounded": {"noise": "bounded", "max_error": 1},
    "absolute": {"noise": "least-absolute"},
    "squares": {"noise": "least-squares"},
    "slack": {"noise": "path-error"},
    "pool": {"pool": True},
    "walks": {"walks": True},
    "shares": {"shares": True},
    "all": {"all_optima": True},
    "nodes": {"flow_on": "nodes"},
    "both": {"flow_on": "both"},
    "trust": {"trust": True},
    "length": {"by_length": True},
    "part": {"constraint_share": 0.5},
    "set": {"weight_set": (2, 2, 3, 3, 4, 5, 6, 7, 8, 9)},
    "gain": {"min_gain": 1},
    "three": {"paths": 3},
    "most": {"max_paths": 2},
    "real": {"weights": "real"},
    "catfish": {"method": "catfish"},
}
N_GENES = 6


@cache
def tables(is_noisy, has_cycles, samples, seed):
    rng, edges, nodes, constraints = Random(seed), [], [], []
    for gene in range(N_GENES):
        routes = [[0, *sorted(rng.sample(range(1, 5), rng.randint(1, 3))), 5] for _ in range(3)]
        if has_cycles and gene % 3:
            routes[0] = routes[0][:-1] + routes[0][1:]
        for sample in samples:
            loads, depths = Counter(), Counter()
            for route in routes[sample == "b" and gene % 3 == 0 :]:
                weight = rng.randint(2, 5)
                for step in pairwise(route):
                    loads[step] += weight
                for node in route:
                    depths[node] += weight
            key = sample, f"g{gene}"
            for step, load in loads.items():
                error = is_noisy * rng.choice([-1, 0, 0, 1])
                edges.append((*key, *step, load + error, rng.choice([1, 1, 2, 0.5, 0])))
            for node, depth in depths.items():
                error = is_noisy * rng.choice([-1, 0, 0, 1])
                nodes.append((*key, node, depth + error, rng.randint(1, 3)))
            crossings = [(u, v, w) for u, v in loads for x, w in loads if x == v]
            if gene % 2:
                constraints.append((*key, 0, list(rng.choice(crossings))))
    columns = {
        "edges": (edges, ["src", "dst", "flow", "trust"]),
        "nodes": (nodes, ["node", "flow", "length"]),
        "constraints": (constraints, ["constraint", "nodes"]),
    }
    return {
        name: pl.DataFrame(rows, ["sample", "gene", *own], orient="row", infer_schema_length=None)
        for name, (rows, own) in columns.items()
    }


def source_for(options, seed=0):
    return tables("noise" in options, "walks" in options, "ab" if "pool" in options else "a", seed)


def groups(size):
    """The names and the options of each group of choices that set different options."""
    for names in combinations(CHOICES, size):
        options = {key: value for name in names for key, value in CHOICES[name].items()}
        if len(options) == sum(len(CHOICES[name]) for name in names):
            yield pytest.param(options, id="-".join(names))


def solved(source, options):
    return fb.decompose(source, **{"time_limit": 0, "effort": 0.1, "workers": 1} | options)


def assert_same_optima(one, other, column):
    both = one.genes.join(other.genes, ["sample", "gene"])
    for row in both.rows(named=True):
        statuses = {row["status"], row["status_right"]}
        assert "infeasible" not in statuses or statuses <= {"infeasible", "timeout"}, row
        if statuses == {"optimal"}:
            assert row[column] == pytest.approx(row[f"{column}_right"]), row


def assert_honoured(source, options, result):
    assert fb.check(source, result, workers=1).faults.rows() == []
    genes, paths = result.genes, result.paths.filter(solution=0)
    assert set(genes["status"]) <= {"optimal", "feasible", "infeasible", "timeout"}
    counts = paths.group_by("sample", "gene").len()["len"]
    assert len(counts)
    assert (counts <= options.get("max_paths", 99)).all()
    assert "paths" not in options or (counts == options["paths"]).all()
    assert "weight_set" not in options or set(paths["weight"]) <= set(options["weight_set"])
    assert ("share" in paths, "pool_paths" in genes) == ("shares" in options, "pool" in options)
    held = source["constraints"].join(paths, ["sample", "gene"]).group_by("sample", "gene")
    for _, rows in held:
        steps = set(pairwise(rows["nodes"][0]))
        most = max(len(steps & set(pairwise(path))) for path in rows["nodes_right"])
        assert most >= len(steps) * options.get("constraint_share", 1)


def judge(options, seed=0):
    """The source and its result, or None if the options were refused."""
    source = source_for(options, seed)
    try:
        result = solved(source, options)
    except fb.UsageError as refusal:
        assert any(name in str(refusal) or flag(name) in str(refusal) for name in options)
        return None
    assert_honoured(source, options, result)
    return source, result


def optimum_of(options):
    return "objective" if options.get("noise") in ERROR_MODELS else "n_paths"


@pytest.mark.parametrize("options", [*groups(2)])
def test_a_pair_is_refused_or_honoured(options):
    if judge(options) is None:
        return
    # Without cycles a walk is a path, and a sample alone is its own pool.
    source = tables("noise" in options, False, "a", 0)
    for name in options.keys() & {"walks", "pool", "shares", "all_optima"}:
        others = {key: value for key, value in options.items() if key != name}
        assert_same_optima(solved(source, options), solved(source, others), optimum_of(options))
