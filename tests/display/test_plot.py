from itertools import pairwise
from xml.etree import ElementTree

import polars as pl
import pytest
from matplotlib.colors import to_hex

import flowbatch as fb
from flowbatch.api import gene_view
from flowbatch.display.plot_layout import in_order, levels, on_genome, safe_stretches
from flowbatch.display.plot_style import DARK, LIGHT, SLATE, change
from tests.docs.pages import ROOT

FORK = [("g", 0, 1, 55), ("g", 1, 2, 55), ("g", 0, 2, 33)]


def decomposed(rows, **options):
    edges = pl.DataFrame(rows, ["gene", "src", "dst", "flow"], orient="row")
    return fb.decompose(edges, skip_invalid=True, **options)


def texts(svg):
    return [each.text for each in ElementTree.parse(svg).iterfind(".//{*}text")]


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder, files = tmp_path_factory.mktemp("example"), ROOT / "docs/example"
    fb.import_files(files / "genes.gtf", folder / "in", abundance=files.glob("*/quant.sf"))
    return fb.decompose(folder / "in", folder / "out").path


def test_a_reverse_strand_gene_shows_its_flows_weights_and_place(out, cli, tmp_path):
    ran = cli("plot", out, "--gene", "BETA", "--sample", "brain", "-o", tmp_path / "a.svg")
    assert (ran.status, ran.out) == (0, "")
    shown = texts(tmp_path / "a.svg")
    assert "BETA in brain: 2 paths, optimal" in shown
    assert "chr2, ← reverse strand; introns shortened" in shown
    assert {"7,000", "9,300", "path 0", "path 1", "= BETA-1", "1", "5"} <= set(shown)
    assert [shown.count(flow) for flow in ("48.5", "40", "8.5")] == [1, 2, 2]


def track_colours(figure):
    tracks = figure.axes[1].collections
    return [to_hex(each.get_facecolor()[0]) for each in tracks if len(each.get_facecolor())]


NOISY = [("g", 0, 1, 120.5), ("g", 1, 2, 119.6), ("g", 2, 3, 119.6)]


@pytest.mark.parametrize("noise", ["correct", "least-absolute"])
def test_a_fit_shows_both_flows_and_its_error_and_claims_no_certainty(tmp_path, noise):
    figure = fb.plot(decomposed(NOISY, noise=noise), tmp_path / "a.svg", gene="g")
    shown = set(texts(tmp_path / "a.svg"))
    assert f"g: 1 path, optimal, error 0.9 under --noise {noise}" in shown
    assert {"120.5→119.6", "measured flow", "→ fitted flow", "path, certainty unknown"} <= shown
    assert track_colours(figure) == [SLATE]
    assert not any("every decomposition" in text or "safe" in text for text in shown)


def test_corrected_flows_and_intervals_show_what_was_given(tmp_path):
    edges = pl.DataFrame(NOISY, ["gene", "src", "dst", "flow"], orient="row")
    fb.plot(fb.correct(edges), tmp_path / "a.svg", gene="g")
    assert {"g: optimal, error 0.9", "120.5→119.6"} <= set(texts(tmp_path / "a.svg"))
    limits = edges.drop("flow").with_columns(flow_min=pl.Series([1, 5, 2]), flow_max=5)
    figure = fb.plot(fb.decompose(limits), tmp_path / "b.svg", gene="g")
    assert {"[1, 5]→5", "[5, 5]→5", "interval"} <= set(texts(tmp_path / "b.svg"))
    assert track_colours(figure) == [SLATE]


def test_only_what_is_certain_is_dark():
    rows = [("g", 0, 2, 9), ("g", 1, 2, 2), ("g", 2, 3, 9), ("g", 2, 4, 2)]
    edges = pl.DataFrame(rows, ["gene", "src", "dst", "flow"], orient="row")
    assert track_colours(fb.plot(fb.decompose(edges), gene="g")) == [DARK, LIGHT]
    assert track_colours(fb.plot(fb.path_cover(edges), gene="g")) == [SLATE, SLATE]
    assert set(track_colours(fb.plot(fb.safe_paths(edges), gene="g"))) == {DARK}


@pytest.mark.parametrize(
    ("flows", "text"),
    [((5, 5), "5"), ((12, 0), "12→0"), ((12345, 20000), "12,345→20,000"), ((1, 1.001), "1→1.001")],
)
def test_a_small_change_gets_the_digits_to_show(flows, text):
    assert change(*flows) == text


def test_the_overview_counts_the_genes(tmp_path):
    figure = fb.plot(decomposed([*FORK, ("h", 0, 1, 2), ("bad", 0, 0, 1)]), tmp_path / "a.png")
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    status, *_, sizes = figure.axes
    assert [label.get_text() for label in status.get_yticklabels()] == ["optimal", "invalid"]
    assert [bar.get_width() for bar in status.patches] == [2, 1]
    bars = sorted((round(bar.get_center()[0]), bar.get_height()) for bar in sizes.patches)
    assert bars == [(0, 1), (1, 1), (2, 1)]


def test_names_stay_text(tmp_path):
    gene, node = r"</text><b>$\frac$ & 基因", "$x_1$<"
    fb.plot(decomposed([(gene, node, "a\x1bb", 2)]), tmp_path / "a.svg", gene=gene)
    assert {f"{gene}: 1 path, optimal", node, "a b"} <= set(texts(tmp_path / "a.svg"))


def test_a_result_whose_input_has_gone_is_drawn_from_its_paths(tmp_path):
    result = decomposed(FORK, output=tmp_path / "out")
    fb.plot(result.path, tmp_path / "a.svg", gene="g", max_paths=1)
    shown = set(texts(tmp_path / "a.svg"))
    assert {"g: 2 paths, optimal, the first 1 shown", "paths' flow", "33"} <= shown
    assert "path 1" not in shown


def test_an_invalid_gene_is_drawn_with_its_message():
    result = decomposed([("g", 0, 1, 1), ("g", 1, 0, 1)])
    title = fb.plot(result, gene="g").axes[0].get_title("left")
    assert title.startswith(f"g: 0 paths, invalid\n{result.genes['message'][0][:30]}")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--gene", "ALPH"), "Its genes include 'ALPHA'"),
        (("--gene", "ALPHA"), "--sample: brain, liver"),
        (("--gene", "ALPHA", "--sample", "lung"), "--sample: brain, liver"),
        (("--gene", "ALPHA", "--sample", "brain", "--solution", 1), "no solution 1"),
        (("--sample", "brain"), "need --gene"),
        (("--max-paths", 0), "from 1 to 300"),
        (("-o", "a.jpg"), "must end in"),
    ],
)
def test_a_mistake_is_one_line_and_writes_nothing(out, cli, tmp_path, options, words):
    ran = cli("plot", out, "-o", tmp_path / "a.svg", *options)
    assert (ran.status, ran.err.count("\n"), list(tmp_path.iterdir())) == (2, 1, [])
    assert words in ran.err


def test_a_gene_too_large_or_without_nodes_is_refused(monkeypatch):
    monkeypatch.setattr(gene_view, "MAX_EDGES", 2)
    result = decomposed([*FORK, ("empty", None, None, 1)])
    for gene, words in (("g", "has 3 edges"), ("empty", "no nodes to draw")):
        with pytest.raises(fb.UsageError, match=words):
            fb.plot(result, gene=gene)


@pytest.mark.parametrize("name", ["a.svg", "a.png", "a.pdf"])
def test_overwrite_replaces_only_our_pictures(tmp_path, name):
    result, file = decomposed(FORK), tmp_path / name
    fb.plot(result, file, gene="g")
    first = file.read_bytes()
    fb.plot(result, file, gene="g", overwrite=True)
    assert file.read_bytes() == first
    file.write_bytes(b"a photograph")
    with pytest.raises(fb.UsageError, match="so it stays"):
        fb.plot(result, file, gene="g", overwrite=True)


def test_exons_are_to_scale_and_introns_shortened():
    nodes = {"node": [1, 2, 3], "start": [0, 100, 10**6], "end": [100, 300, 10**6 + 100]}
    layout = on_genome(pl.DataFrame({**nodes, "chrom": "c", "strand": "-"}))
    first, second, third = (right - left for left, right in layout.spans.values())
    assert (second, third) == pytest.approx((2 * first, first))
    assert layout.link(2, 1) == (first, first)
    assert first + second + third > 0.5
    assert not layout.forward


def test_without_coordinates_every_edge_runs_to_the_right():
    edges = [(9, 2), (2, 7), (9, 4), (4, 7), (7, 0)]
    spans = in_order([0, 2, 4, 7, 9], edges).spans
    assert all(spans[src][1] < spans[dst][0] for src, dst in edges)


def test_an_arc_passes_over_the_shorter_ones_that_it_meets():
    assert levels([(0, 9), (1, 2), (2, 3), (1, 4), (9, 10)]) == [2, 0, 0, 1, 0]


def test_the_marked_stretches_are_the_maximal_safe_parts_of_each_path():
    dataset = fb.simulate(genes=40, seed=3)
    paths, safe = fb.decompose(dataset).paths, fb.safe_paths(dataset).paths
    n_marked = 0
    for (gene,), own in paths.group_by("gene"):
        wholes = [set(pairwise(nodes)) for nodes in safe.filter(gene=gene)["nodes"].to_list()]
        for nodes, marked in zip(own["nodes"].to_list(), safe_stretches(own), strict=True):
            parts = (nodes[a:b] for a in range(len(nodes)) for b in range(a + 3, len(nodes) + 1))
            parts = [part for part in parts if any({*pairwise(part)} <= it for it in wholes)]
            assert marked == [a for a in parts if not any({*a} < {*b} for b in parts)]
            n_marked += len(marked)
    assert n_marked > 40
