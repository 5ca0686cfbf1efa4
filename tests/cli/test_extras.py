import sys
import tomllib

import polars as pl
import pytest

import flowbatch as fb
from tests.docs.pages import ROOT


@pytest.mark.parametrize(
    ("module", "extra", "words"),
    [
        ("duckdb", "sql", ("sql", "out", "FROM genes")),
        ("matplotlib", "plot", ("plot", "out", "-o", "a.svg")),
        ("distributed", "cluster", ("decompose", "in.parquet", "-o", "b", "--scheduler", "none")),
    ],
)
def test_a_missing_extra_says_how_to_install_it(cli, tmp_path, monkeypatch, module, extra, words):
    monkeypatch.chdir(tmp_path)
    pl.DataFrame({"gene": ["g"], "src": 0, "dst": 1, "flow": 1}).write_parquet("in.parquet")
    fb.decompose("in.parquet", "out")
    monkeypatch.setitem(sys.modules, module, None)
    ran = cli(*words)
    assert (ran.status, ran.out, ran.err.count("\n")) == (2, "", 1)
    assert ran.err.endswith(f"pip install '.[{extra}]'\n")
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    assert module in " ".join(project["optional-dependencies"][extra])
    assert {path.name for path in tmp_path.iterdir()} == {"in.parquet", "out"}
