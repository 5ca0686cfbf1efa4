import re

import pytest

import flowbatch as fb
from tests.docs.pages import run_shell


@pytest.fixture(autouse=True)
def small(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("flowbatch.cli.demo._ALIGNMENTS", 20_000)


def test_the_demo_suggests_commands_that_work(cli, tmp_path):
    ran = cli("demo", "-o", "my demo")
    assert (ran.status, ran.out) == (0, "")
    n_true = fb.evaluate("my demo/assembly", "my demo/reads").value("matching")
    assert n_true > 0 and f" {n_true:.0f} true transcripts were found" in ran.err
    assert "no fault in the result" in run_shell(ran.err.partition("Try next:")[2], cli)
    assert {path.name for path in tmp_path.iterdir()} == {"my demo", "gene.svg", "scores"}
    # What the first release left in the folder.
    assert re.search(r"optimal +250 +100.00%", ran.err)
    assert "no fault in the result for 250 genes" in cli("check", "my demo/dataset", "my demo").err


def test_the_demo_writes_nothing_unless_asked(cli, tmp_path):
    ran = cli("demo")
    assert (ran.status, list(tmp_path.iterdir())) == (0, [])
    assert "no fault in the result" in run_shell(ran.err.partition("Try next:")[2], cli)
