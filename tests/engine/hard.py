"""Genes that `--method ilp` hands to HiGHS."""

import polars as pl

import flowbatch as fb


def hard_gene():
    """One that HiGHS does not finish."""
    graph = fb.simulate(kind="random", genes=1, paths=40, nodes=20, max_length=8).scan("edges")
    return graph.select(pl.lit("hard").alias("gene"), "src", "dst", "flow").collect()


def easy_genes(count):
    """Two edges into a node and two out, with no flow in common: three paths are the fewest."""
    ends = pl.DataFrame({"src": [0, 1, 2, 2], "dst": [2, 2, 3, 4]})
    return pl.concat(
        ends.select(
            pl.lit(f"easy{index:02}").alias("gene"),
            pl.all(),
            flow=pl.Series([2, 5 + index, 3, 4 + index]),
        )
        for index in range(count)
    )


def assert_only_the_hard_gene_lacks_a_proof(edges, result):
    assert fb.check(edges, result).ok
    assert result.run["notes"]["failed_jobs"] == 0
    for gene, status, n_paths in result.genes.select("gene", "status", "n_paths").rows():
        assert status == "feasible" if gene == "hard" else (status, n_paths) == ("optimal", 3)
