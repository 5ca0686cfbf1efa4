"""Walks with flows on nodes and with trusts, against their definitions."""

import math
import random

import numpy as np
import polars as pl
import pytest

import flowbatch as fb
from tests.tasks.walks import definitions
from tests.tasks.walks.definitions import dataset, random_genes, visits

TINY = {"nodes": 3, "walks": 2, "heaviest": 2, "most_edges": 6}


def rows_of(task, tables, **options):
    result = task(tables, walks=True, workers=1, **options)
    report = fb.check(tables, result)
    assert report.ok, report.faults.rows()
    return result.genes.rows(named=True)


def with_node_flows(genes, seed, noise):
    """The tables, and each gene's flows. Some are unknown."""
    rng, flows = random.Random(seed), []
    for gene in genes:
        nodes = sorted({node for edge in gene.edges for node in edge} - {None})
        known = [node for node in nodes if rng.random() < 0.85] or nodes
        flows.append({n: visits(gene, gene.flow, n) + (rng.random() < noise) for n in known})
    rows = [(gene, *pair) for gene, own in enumerate(flows) for pair in own.items()]
    tables = dataset(genes)
    tables["edges"] = tables["edges"].drop("flow")
    return tables | {"nodes": pl.DataFrame(rows, ["gene", "node", "flow"], orient="row")}, flows


@pytest.mark.parametrize("constraints", [0, 1])
def test_the_fewest_walks_for_flows_on_nodes(constraints):
    genes = random_genes(1, 20, constraints=constraints, **TINY)
    tables, flows = with_node_flows(genes, 1, 0.15)
    rows = rows_of(fb.decompose, tables, flow_on="nodes", time_limit=60)
    for gene, own, row in zip(genes, flows, rows, strict=True):
        fewest = definitions.fewest_on_nodes(gene, own, 5)
        expected = ("infeasible", 0) if fewest is None else ("optimal", fewest)
        assert (row["status"], row["n_paths"]) == expected, (gene, own)


def test_the_least_error_of_one_walk_for_flows_on_nodes():
    genes = random_genes(2, 8, **TINY)
    tables, flows = with_node_flows(genes, 2, 0.5)
    options = {"flow_on": "nodes", "noise": "least-absolute", "max_paths": 1, "time_limit": 60}
    for gene, own, row in zip(genes, flows, rows_of(fb.decompose, tables, **options), strict=True):
        least = min(
            sum(abs(weight * visits(gene, walk, node) - flow) for node, flow in own.items())
            for walk in gene.walks([max(own.values()) + 1] * len(gene.edges))
            for weight in range(max(own.values()) + 1)
        )
        assert (row["status"], row["objective"]) == ("optimal", least), (gene, own)


@pytest.mark.parametrize("options", [{"noise": "path-error"}, {"noise": "correct"}, {}], ids=str)
def test_flows_on_nodes_that_walks_make_up_have_no_error(options):
    tables, _ = with_node_flows(random_genes(3, 8, constraints=0, **TINY), 3, 0)
    task, limit = (fb.decompose, {"max_paths": 8}) if options else (fb.correct, {})
    rows = rows_of(task, tables, flow_on="nodes", **options, **limit)
    assert {(row["status"], row["error"]) for row in rows} == {("optimal", 0)}


def trusting(genes, seed):
    rng = np.random.default_rng(seed)
    trusts = [rng.choice([0, 0.5, 1, 3], len(gene.edges)) for gene in genes]
    tables = dataset(genes)
    return tables | {"edges": tables["edges"].with_columns(trust=np.concatenate(trusts))}, trusts


@pytest.mark.parametrize("k", [1, 2])
def test_the_least_error_with_trusts(k):
    genes = random_genes(k, 8, noise=3, constraints=k - 1, **TINY)
    tables, trusts = trusting(genes, k)
    options = {"noise": "least-absolute", "max_paths": k, "trust": True, "time_limit": 60}
    rows = rows_of(fb.decompose, tables, **options)
    for gene, trust, row in zip(genes, trusts, rows, strict=True):
        least = definitions.least_error(gene, "least-absolute", k, 9, trust=trust)
        assert row["status"] == ("infeasible" if least == math.inf else "optimal"), gene
        assert least == math.inf or row["objective"] == least, (gene, trust)


def test_the_nearest_flow_with_trusts():
    genes = random_genes(4, 15, noise=3, **TINY)
    tables, trusts = trusting(genes, 4)
    rows = rows_of(fb.correct, tables, trust=True)
    for gene, trust, row in zip(genes, trusts, rows, strict=True):
        least = definitions.least_change(gene, trust)
        assert (row["status"], row["objective"]) == ("optimal", least), (gene, trust)


def test_a_cover_may_leave_out_a_cycle_or_have_more_walks():
    edges = pl.DataFrame(
        {"gene": "g", "src": list("ssabb"), "dst": list("abtbt"), "trust": [1, 0, 1, 0, 0]}
    )
    assert rows_of(fb.path_cover, edges, of="edges", trust=True)[0]["n_paths"] == 1
    assert rows_of(fb.path_cover, edges, of="edges")[0]["n_paths"] == 2
    assert rows_of(fb.path_cover, edges, paths=3)[0]["n_paths"] == 3
    assert rows_of(fb.path_cover, edges, paths=1)[0]["status"] == "infeasible"
