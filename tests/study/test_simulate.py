from collections import Counter, defaultdict
from itertools import pairwise

import numpy as np
import polars as pl
import pytest

import flowbatch as fb
from flowbatch.study.flows import subpath_constraints


def table(dataset, name):
    return dataset.scan(name).collect()


def superposed(truth):
    flows = Counter()
    for gene, nodes, weight in truth.select("gene", "nodes", "weight").rows():
        for step in pairwise([None, *nodes, None]):
            flows[gene, *step] += weight
    return dict(flows)


def flows(edges, column="flow"):
    return {row[:3]: row[3] for row in edges.select("gene", "src", "dst", column).rows()}


@pytest.mark.parametrize("options", [{}, {"kind": "random", "nodes": 4, "paths": 9}])
def test_the_flow_is_the_sum_of_distinct_true_paths(options):
    dataset = fb.simulate(genes=60, **options)
    truth = table(dataset, "truth")
    assert flows(table(dataset, "edges")) == superposed(truth)
    assert truth["gene"].n_unique() == 60
    assert not truth.select("gene", "nodes").is_duplicated().any()
    assert truth["transcript"].is_unique().all()
    assert fb.check(dataset).ok


def test_the_seed_decides_and_other_options_leave_the_truth_alone():
    plain = table(fb.simulate(genes=30, seed=5), "truth")
    assert plain.equals(table(fb.simulate(genes=30, seed=5, noise=0.1, constraints=2), "truth"))
    assert not plain.equals(table(fb.simulate(genes=30, seed=6), "truth"))


def test_random_graphs_follow_the_paper():
    truth = table(fb.simulate(kind="random", genes=10), "truth")
    lengths = truth["nodes"].list.len() - 1
    assert truth.height == 10 * 100
    assert (lengths.min(), lengths.max()) == (1, 50)
    assert lengths.mean() == pytest.approx(25.5, abs=1.5)
    assert truth["weight"].mean() == pytest.approx(5000, abs=300)
    assert all(nodes == sorted(set(nodes)) for nodes in truth["nodes"].to_list())
    assert (truth["nodes"].explode().min(), truth["nodes"].explode().max()) == (1, 1000)


def test_transcripts_run_from_five_prime_to_three_prime_on_both_strands():
    dataset = fb.simulate(genes=80)
    nodes = table(dataset, "nodes")
    place = {row[:2]: row[2:] for row in nodes.drop("chrom").rows()}
    assert set(nodes["strand"]) == {"+", "-"}
    for gene, path in table(dataset, "truth").select("gene", "nodes").rows():
        segments = [place[gene, node] for node in path]
        ascending = segments if segments[0][2] == "+" else segments[::-1]
        assert all(a[0] < a[1] <= b[0] < b[1] for a, b in pairwise(ascending))


def test_samples_share_transcripts_and_have_lognormal_abundances_of_their_own():
    truth = table(fb.simulate(genes=600, samples=2), "truth")
    first, second = (part.sort("transcript") for part in truth.partition_by("sample"))
    assert first["nodes"].equals(second["nodes"])
    assert (first["weight"] != second["weight"]).mean() > 0.9
    quartiles = np.log(np.quantile(truth["weight"], [0.5, 0.841]) / 1000)
    assert quartiles == pytest.approx([-4, -2], abs=0.15)


def test_noise_has_the_deviation_asked_for():
    dataset = fb.simulate(kind="random", genes=1, noise=0.05)
    true, noisy = superposed(table(dataset, "truth")), flows(table(dataset, "edges"))
    errors = [noisy[edge] / flow - 1 for edge, flow in true.items() if flow > 500]
    assert np.std(errors) == pytest.approx(0.05, abs=0.005)
    assert np.mean(errors) == pytest.approx(0, abs=0.005)


@pytest.mark.parametrize("noise", [0, 0.05, 1])
def test_intervals_hold_the_true_flow(noise):
    dataset = fb.simulate(genes=100, noise=noise, intervals=0.1)
    edges = table(dataset, "edges")
    low, high = flows(edges, "flow_min"), flows(edges, "flow_max")
    assert "flow" not in edges
    for edge, flow in superposed(table(dataset, "truth")).items():
        assert low[edge] <= flow <= high[edge]
        assert abs(low[edge] / 0.9 - high[edge] / 1.1) < 1.1


def lasting_edges(paths):
    """Contract as Toboggan does: into nodes with one edge in, then out of those with one out."""
    edges = {step for path in paths for step in pairwise(["s", *path, "t"])}
    merged = {node: node for edge in edges for node in edge}
    for end in (1, 0):
        while True:
            ends = Counter(merged[edge[end]] for edge in edges)
            lone = next((edge for edge in edges if ends[merged[edge[end]]] == 1), None)
            if lone is None:
                break
            edges.remove(lone)
            old, new = merged[lone[end]], merged[lone[1 - end]]
            merged = {node: new if name == old else name for node, name in merged.items()}
    return edges


@pytest.mark.parametrize("length", [1, 3])
def test_constraints_are_prefixes_of_that_many_contracted_edges(length):
    truth = table(fb.simulate(genes=120), "truth")
    found = subpath_constraints(np.random.default_rng(0), truth, 1000, length)
    by_gene = defaultdict(list)
    for gene, nodes in truth.select("gene", "nodes").rows():
        by_gene[gene].append(nodes)
    for gene, paths in by_gene.items():
        lasting, prefixes = lasting_edges(paths), []
        for path in paths:
            steps = pairwise(["s", *path, "t"])
            places = [place for place, step in enumerate(steps) if step in lasting]
            prefixes.append(path[: places[length - 1] + 1] if len(places) >= length else path)
        assert sorted(found.filter(gene=gene)["nodes"].to_list()) == sorted(prefixes)


def test_fewer_constraints_are_a_subset():
    two, four = (table(fb.simulate(genes=50, constraints=n), "constraints") for n in (2, 4))
    assert two.equals(four.filter(pl.col("constraint") < 2))
    assert four["constraint"].max() == 3


def test_an_annotation_gets_new_abundances(tmp_path, cli):
    bed = tmp_path / "genes.bed"
    bed.write_text(
        "chr1\t0\t50\tlong\t0\t+\t0\t50\t0\t3\t10,10,10\t0,20,40\n"
        "chr1\t0\t50\tshort\t0\t+\t0\t50\t0\t2\t10,10\t0,40\n"
    )
    ran = cli("simulate", bed, "--samples", 3, "-o", tmp_path / "out")
    assert (ran.status, ran.out) == (0, "")
    truth = pl.read_parquet(tmp_path / "out/truth")
    assert Counter(truth["transcript"]) == {"long": 3, "short": 3}
    assert flows(pl.read_parquet(tmp_path / "out/edges").filter(sample="sample2")) == superposed(
        truth.filter(sample="sample2")
    )
    assert pl.read_parquet(tmp_path / "out/nodes")["start"].unique().sort().to_list() == [0, 20, 40]
    assert cli("simulate", bed, "-o", tmp_path / "out").status == 2


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"genes": 0}, "`genes` must be"),
        ({"genes": 10**9}, "`samples`"),
        ({"seed": -1}, "`seed` must be"),
        ({"noise": 5}, "0.05 is 5%"),
        ({"intervals": float("nan")}, "`intervals` must be"),
        ({"paths": 3}, '`paths` is for `kind="random"`'),
        ({"kind": "dense"}, "`kind` must be"),
        ({"kind": "random", "nodes": 5, "max_length": 5}, "Raise `nodes`"),
        ({"kind": "random", "paths": 10**7}, "limit"),
        ({"annotation": "genes.gtf", "genes": 5}, "its own genes"),
    ],
)
def test_wrong_options_are_named(options, words):
    with pytest.raises(fb.UsageError, match=words):
        fb.simulate(**options)


def test_a_dataset_without_truth_is_no_annotation():
    with pytest.raises(fb.InputError, match="no true paths"):
        fb.simulate(pl.DataFrame({"gene": ["a"], "src": [0], "dst": [1], "flow": [1]}))
