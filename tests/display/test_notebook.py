"""What the functions' answers show as the last line of a notebook's cell."""

import polars as pl

import flowbatch as fb

NAME = "<script>x</script>"
EDGES = pl.DataFrame({"gene": [NAME, "bad"], "src": 0, "dst": 1, "flow": [2, -1]})
TRUTH = pl.DataFrame({"gene": [NAME], "solution": 0, "path": 0, "weight": 2.0, "nodes": [[0, 1]]})


def test_a_result_shows_its_statuses_and_names_as_text():
    html = fb.decompose(EDGES, skip_invalid=True)._repr_html_()
    assert "<td>optimal</td><td>1</td><td>50.00%</td>" in html
    assert "<td>invalid</td><td>1</td>" in html
    assert "&lt;script&gt;" in html
    assert NAME not in html


def test_scores_checks_datasets_and_pictures_show_themselves():
    result = fb.decompose(EDGES, skip_invalid=True)
    scores = fb.evaluate(result, {"truth": TRUTH})
    assert "recall" in repr(scores)
    assert "exact_weights&quot;</td><td>null</td><td>1.0</td>" in scores._repr_html_()
    assert repr(fb.check(EDGES, result)) == "<flowbatch check of 2 genes, 1 invalid: no fault>"
    assert repr(fb.simulate(genes=1)) == "<flowbatch dataset: edges, truth, nodes; in memory>"
    assert fb.plot(result, gene=NAME)._repr_png_().startswith(b"\x89PNG")
