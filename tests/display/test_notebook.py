"""What the functions' answers show as the last line of a notebook's cell."""

import os
import sys

import polars as pl
from jupyter_client import KernelManager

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


def test_sql_works_in_a_real_kernel_without_ipywidgets(tmp_path):
    cell = """
import sys
sys.modules["ipywidgets"] = None
import polars as pl, flowbatch as fb
edges = pl.DataFrame({"gene": "g", "src": [0, 1], "dst": [1, 2], "flow": [5, 7]})
fb.sql(edges, "SELECT sum(flow) FROM edges").item()
"""
    manager = KernelManager(transport="ipc", connection_file=str(tmp_path / "kernel.json"))
    manager.kernel_spec.argv = [sys.executable, "-m", "ipykernel", "-f", "{connection_file}"]
    manager.start_kernel(env=os.environ | {"IPYTHONDIR": str(tmp_path)})
    client, shown = manager.client(), []
    try:
        client.start_channels()
        client.wait_for_ready(60)
        reply = client.execute_interactive(cell, output_hook=shown.append, timeout=60)["content"]
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    assert reply["status"] == "ok", reply
    outputs = [each["content"] for each in shown if each["msg_type"] != "status"]
    assert [each["data"]["text/plain"] for each in outputs[1:]] == ["Decimal('12')"]
