import re

import flowbatch as fb
from tests.docs.pages import run_shell


def test_the_demo_suggests_commands_that_work(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ran = cli("demo", "-o", "my demo")
    assert (ran.status, ran.out) == (0, "")
    assert re.search(r"optimal +250 +100.00%", ran.err)
    recall = fb.evaluate("my demo", "my demo/dataset").value("recall")
    assert f"{recall:.1%} of the transcripts were found" in ran.err
    said = run_shell(ran.err.partition("Try next:")[2], cli)
    assert "no fault in the result for 250 genes" in said
    assert {path.name for path in tmp_path.iterdir()} == {"my demo", "gene.svg", "transcripts.gtf"}


def test_the_demo_writes_nothing_unless_asked(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("flowbatch.cli.demo._GENES", 50)
    ran = cli("demo")
    assert (ran.status, list(tmp_path.iterdir())) == (0, [])
    assert "Try next:\n  flowbatch demo -o demo\n" in ran.err
