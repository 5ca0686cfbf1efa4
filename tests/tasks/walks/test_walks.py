"""What `--walks` accepts and refuses, its limits, and the commands that read its results."""

import matplotlib.text
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import flowbatch as fb
from tests.checks.tampering import changed
from tests.tasks.walks.definitions import dataset, random_genes

LOOP = [("s", "a", 5), ("a", "b", 15), ("b", "a", 10), ("b", "b", 5), ("b", "t", 5)]


def edges(rows, gene="g"):
    table = pl.DataFrame(rows, ["src", "dst", "flow"], orient="row")
    return table.select(pl.lit(gene).alias("gene"), pl.all())


def outcome(rows, **options):
    result = fb.decompose(edges(rows), walks=True, skip_invalid=True, **options)
    report = fb.check(edges(rows), result)
    assert report.ok, report.faults.rows()
    return result.genes.row(0, named=True)


@pytest.mark.parametrize("task", [fb.decompose, fb.path_cover, fb.correct])
@pytest.mark.parametrize("rows", [LOOP, LOOP[:3] + LOOP[4:]], ids=["self-loop", "cycle"])
def test_without_the_option_a_cycle_is_invalid_and_the_message_names_it(task, rows):
    gene = task(edges(rows), skip_invalid=True).genes.row(0, named=True)
    assert gene["status"] == "invalid"
    assert "--walks" in gene["message"]
    assert "--walks" in fb.check(edges(rows)).faults["fault"].item()
    assert fb.check(edges(rows), walks=True).ok


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([("a", "b", 1), ("b", "a", 1)], "is on no walk"),
        ([("s", "t", 1), ("x", "x", 1)], "node x is on no walk"),
        ([("s", "t", 1), ("s", "x", 1), ("x", "x", 1)], "node x is on no walk"),
        ([*LOOP[:4], ("b", "t", 6)], "node b takes in 20 and gives out 21"),
        ([("s", "a", 0.33), ("a", "a", 1.0), ("a", "t", 0.34)], "node a takes in 1.33"),
        ([*LOOP[:4], ("b", "t", -5)], "has the flow -5"),
    ],
)
def test_invalid_genes_with_cycles(rows, message):
    gene = outcome(rows)
    assert gene["status"] == "invalid"
    assert message in gene["message"]


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"method": "catfish"}, "catfish"),
        ({"noise": "least-squares"}, "least-squares"),
        ({"noise": "bounded", "max_error": 1}, "bounded"),
        ({"all_optima": True}, "all_optima"),
        ({"shares": True}, "shares"),
        ({"pool": True}, "pool"),
        ({"constraint_share": 0.5}, "constraint_share"),
        ({"weight_set": [5]}, "weight_set"),
        ({"noise": "least-absolute", "min_gain": 1}, "min_gain"),
        ({"noise": "path-error", "trust": True}, "trust"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(options, name):
    with pytest.raises(fb.UsageError, match=f"walks.*{name}"):
        fb.decompose(edges(LOOP), walks=True, **options)


def test_columns_that_are_not_supported_are_refused_by_name():
    intervals = edges(LOOP).select("gene", "src", "dst", flow_min="flow", flow_max="flow")
    with pytest.raises(fb.UsageError, match="flow_min"):
        fb.decompose(intervals, walks=True)
    charged = edges(LOOP).with_columns(penalty=1)
    with pytest.raises(fb.UsageError, match="penalty"):
        fb.decompose(charged, walks=True, trust=True, noise="least-absolute")


@pytest.mark.parametrize("task", [fb.decompose, fb.path_cover, fb.correct])
def test_acyclic_genes_keep_their_answers_and_their_places(task):
    plain = [("s", "a", 5), ("s", "b", 3), ("a", "b", 5), ("b", "t", 8), ("b", "a", 0)]
    plain = plain[: 4 if task is fb.path_cover else 5]
    mixed = pl.concat([edges(plain, "a"), edges(LOOP, "b"), edges(plain, "c")])
    with_walks, without = task(mixed, walks=True), task(mixed, skip_invalid=True)
    assert with_walks.genes.select("gene", "status").rows() == [(g, "optimal") for g in "abc"]
    for name in ("genes", "edges" if task is fb.correct else "paths"):
        one, other = (each.scan(name).collect() for each in (with_walks, without))
        assert one["gene"].is_sorted()
        assert_frame_equal(*(each.filter(pl.col("gene") != "b") for each in (one, other)))


def test_the_order_of_the_rows_does_not_matter():
    tables = dataset(random_genes(0, 40, constraints=3, parallel=True))
    shuffled = {name: t.sample(fraction=1, shuffle=True, seed=1) for name, t in tables.items()}
    one, other = (fb.decompose(t, walks=True, time_limit=0).paths for t in (tables, shuffled))
    assert_frame_equal(one.sort("gene", "path"), other.sort("gene", "path"))


def test_real_weights_are_not_refuted_by_a_search_of_whole_ones():
    """The search refutes two and three walks of whole weights. Only two counts for real ones."""
    fork = [("s", "a", 6), ("a", "b", 3), ("a", "c", 3), ("b", "b", 1), ("b", "t", 3)]
    fork += [("c", "c", 1), ("c", "t", 3)]
    whole, real = outcome(fork), outcome(fork, weights="real")
    assert (whole["status"], whole["n_paths"]) == ("optimal", 4)
    assert (real["status"], real["n_paths"], real["lower_bound"]) == ("feasible", 4, 3)
    assert "--weights integer" in real["message"]


def test_the_noise_of_floats_proves_nothing():
    """One walk that loops three times would do, were a third of 0.1 a decimal."""
    gene = outcome([("s", "a", 0.1 / 3), ("a", "a", 0.3 / 3), ("a", "t", 0.1 / 3)])
    assert (gene["status"], gene["lower_bound"]) == ("feasible", 1)


def test_a_walk_may_repeat_an_edge_more_often_than_any_flow():
    """The light walk's slack of 2 covers the heavy one's error on b -> a, one unit a round."""
    rows = [("s", "a", 40), ("a", "b", 1), ("b", "a", 1), ("b", "t", 40), ("s", "b", 1)]
    rows += [("a", "t", 1)]
    result = fb.decompose(edges(rows), walks=True, noise="path-error", paths=2, time_limit=60)
    assert fb.check(edges(rows), result).ok
    assert result.genes.select("status", "objective").row(0) == ("optimal", 2)
    assert result.paths["nodes"].list.count_matches("a").max() > 30


def test_large_flows():
    large = [(src, dst, flow * 10**13 + flow) for src, dst, flow in LOOP]
    assert outcome(large)["status"] == "optimal"
    endless = outcome([("s", "a", 1), ("a", "a", 10**12), ("a", "t", 1)])
    assert endless["status"] == "timeout"
    assert "5,000,000 steps" in endless["message"]


def test_a_correction_keeps_a_cycle_in_reach():
    rows = [("s", "t", 9), ("s", "m", 0), ("m", "a", 0), ("a", "b", 50), ("b", "a", 50)]
    measured = edges([*rows, ("b", "t", 0)])
    result = fb.correct(measured, walks=True, trust=True)
    assert result.genes.select("status", "error", "proof").row(0) == ("optimal", 4, "search")
    assert fb.check(measured, result).ok


@pytest.mark.parametrize(
    ("nodes", "fault"),
    [("sababbt", "the paths put 10 on edge a -> b"), ("saabababbt", "goes from a to a")],
)
def test_check_counts_every_repeat(nodes, fault):
    result = fb.decompose(edges(LOOP), walks=True)
    wrong = changed(result, paths=lambda paths: paths.with_columns(nodes=pl.Series([list(nodes)])))
    assert fault in fb.check(edges(LOOP), wrong).faults["fault"].item()


def test_the_commands(cli, tmp_path):
    source, out = tmp_path / "edges.csv", tmp_path / "out"
    edges(LOOP).write_csv(source)
    assert cli("check", source).status == 1
    assert cli("check", source, "--walks").status == 0
    for task in ("cover", "correct", "decompose"):
        assert cli(task, source, "-o", out, "--walks", "--overwrite").status == 0
        assert cli("check", source, out).status == 0
    loads = fb.sql(out, "SELECT src, dst, sum(weight) FROM path_edges GROUP BY ALL")
    assert sorted(loads.rows()) == sorted(LOOP)


@pytest.mark.parametrize("keep_ids", [False, True])
def test_exported_graphs_and_walks_can_be_read_again(tmp_path, keep_ids):
    ends_on_cycle = [(None, "a", 2), ("a", "b", 4), ("b", "a", 4), ("a", None, 2)]
    source = edges(LOOP) if keep_ids else pl.concat([edges(LOOP), edges(ends_on_cycle, "h")])
    fb.export(source, tmp_path / "g.graph", keep_ids=keep_ids)
    result = fb.decompose(tmp_path / "g.graph", walks=True)
    assert result.paths["weight"].to_list() == [5, 2][: 2 - keep_ids]
    fb.export(result, tmp_path / "g.paths")
    lines = (tmp_path / "g.paths").read_text().splitlines()
    assert lines[1].split()[1:] == [str(node) for node in result.paths["nodes"][0]]


def test_a_walk_that_repeats_a_node_is_no_transcript(cli, tmp_path):
    nodes = pl.DataFrame({"gene": "g", "node": list("sabt"), "chrom": "1", "strand": "+"})
    nodes = nodes.with_columns(start=pl.int_range(4) * 100, end=pl.int_range(4) * 100 + 50)
    for name, table in {"edges": edges([*LOOP, ("s", "t", 2)]), "nodes": nodes}.items():
        table.write_parquet(tmp_path / f"{name}.parquet")
    fb.decompose(tmp_path, tmp_path / "out", walks=True)
    ran = cli("export", tmp_path / "out", "-o", tmp_path / "out.bed")
    assert "walks that repeat a node" in ran.out + ran.err
    assert len((tmp_path / "out.bed").read_text().splitlines()) == 1


def test_a_picture_shows_edges_that_lead_back_and_repeats():
    figure = fb.plot(fb.decompose(edges(LOOP), walks=True), gene="g", dataset=edges(LOOP))
    texts = {text.get_text() for text in figure.findobj(matplotlib.text.Text)}
    assert {"\N{MULTIPLICATION SIGN}3", "\N{MULTIPLICATION SIGN}4", "10", "15"} <= texts
    assert [label.get_text() for label in figure.axes[1].get_xticklabels()] == list("sabt")
    assert sum(line.get_marker() == "v" for line in figure.axes[0].lines) == 2


@pytest.mark.parametrize("with_constraints", [False, True])
def test_every_balanced_public_graph_is_proven(data, tmp_path, with_constraints):
    expected = pl.read_csv(data / "expected/cyclic.tsv", separator="\t").filter("balanced")
    fb.import_files([data / "cyclic" / name for name in expected["file"]], tmp_path / "in")
    source = tmp_path / "in"
    if not with_constraints:
        source = pl.read_parquet(source / "edges")
    result = fb.decompose(source, walks=True, time_limit=0)
    assert fb.check(source, result).ok
    assert result.genes["status"].to_list() == ["optimal"] * 18
    if not with_constraints:
        peer = expected.select("flowpaths", sample=pl.col("file").str.strip_suffix(".graph"))
        both = result.genes.join(peer.drop_nulls(), "sample")
        assert both.height == 14
        assert both["n_paths"].to_list() == both["flowpaths"].to_list()
