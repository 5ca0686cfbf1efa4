"""Messages name keywords in Python and flags on the command line."""

import ast
import pickle
from pathlib import Path

import polars as pl
import pytest

import flowbatch as fb
from flowbatch.api.boundary import FLAG, Keywords
from flowbatch.api.reporting import Progress

PACKAGE = Path(fb.__file__).parent
ONLY_FLAGS = {"--help", "--verbose", "--version"}
UNBALANCED = pl.DataFrame({"gene": "--effort", "src": [0, 1], "dst": [1, 2], "flow": [3, 2]})


@pytest.mark.parametrize(
    ("flags", "keywords"),
    [
        ("--skip-invalid skips them.", "`skip_invalid=True` skips them."),
        ("Use --noise correct.", 'Use `noise="correct"`.'),
        ("Raise --effort or --time-limit.", "Raise `effort` or `time_limit`."),
        ("--method ilp needs --time-limit 0.5", '`method="ilp"` needs `time_limit=0.5`'),
        ("--method must be exact", "`method` must be exact"),
        ("Use --column flow=NAME.", 'Use `column={"flow": "NAME"}`.'),
        ("Choose another -o.", "Choose another `output`."),
        ("Use --measure cov.", 'Use `measure="cov"`.'),
        ("Leave --truth out.", "Leave `truth` out."),
        ("--decimal . or --decimal ,", '`decimal="."` or `decimal=","`'),
        ("Run flowbatch expand first.", "Run `flowbatch.expand` first."),
        ("Use `flowbatch import`.", "Use `flowbatch.import_files`."),
        ("it isn't 'a --overwrite b': --overwrite", "it isn't 'a --overwrite b': `overwrite=True`"),
    ],
)
def test_flags_become_keywords(flags, keywords):
    assert Keywords("decompose")(flags) == keywords


@pytest.mark.parametrize(
    "text",
    [
        "a--overwrite, /data/--overwrite and --overwrite.csv",
        'no gene "x --effort y"',
        "flowbatch did not write it",
        "Run samtools sort -o sorted.bam first.",
        "--no-such-option",
    ],
)
def test_other_text_stays(text):
    assert Keywords("decompose")(text) == text


def sources():
    for file in sorted(PACKAGE.rglob("*.py")):
        if file.parent.name != "cli" and file.name not in ("boundary.py", "demo.py"):
            yield file, ast.parse(file.read_text())


def test_every_flag_in_a_message_has_a_keyword():
    named, left = set(), set()
    for file, tree in sources():
        docs = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
        for node in set(ast.walk(tree)) - docs:
            if isinstance(node, ast.Constant) and isinstance(node.value, str):
                named |= set(FLAG.findall(node.value))
                if "samtools" not in node.value:
                    unknown = set(FLAG.findall(Keywords()(node.value))) - ONLY_FLAGS
                    left |= {(file.name, flag) for flag in unknown}
    assert {"--overwrite", "--column", "-o"} <= named
    assert not left


def test_every_warning_goes_through_the_boundary():
    direct = [file.name for file, tree in sources() if "warnings.warn(" in ast.unparse(tree)]
    assert direct == ["errors.py"]


def test_one_error_in_both_terms_keeps_the_path(tmp_path, cli):
    source, out = tmp_path / "edges.csv", tmp_path / "my --overwrite -o folder"
    UNBALANCED.write_csv(source)
    fb.import_files(source, out)
    start = f"{out} already holds the output of import. Use "
    with pytest.raises(fb.UsageError) as raised:
        fb.import_files(source, out)
    assert str(raised.value) == start + "`overwrite=True` to replace it."
    assert cli("import", source, "-o", out).err == f"flowbatch: {start}--overwrite to replace it.\n"


def test_a_path_that_the_call_did_not_name_stays(tmp_path):
    (file := tmp_path / "a --workers b.parquet").write_text("no table")
    with pytest.raises(fb.InputError) as raised:
        fb.check(tmp_path)
    assert str(file) in str(raised.value)


def test_a_warning_has_keywords_and_the_tables_have_flags(tmp_path, cli):
    UNBALANCED.write_parquet(source := tmp_path / "edges.parquet")
    with pytest.warns(UserWarning, match='--effort: node 1 .* use `noise="correct"`') as caught:
        result = fb.decompose(source)
    assert caught[0].filename == __file__
    assert "use --noise correct." in cli("decompose", source, "-o", tmp_path / "out").err
    assert result.genes["message"].equals(fb.open_result(tmp_path / "out").genes["message"])


def test_notices_have_keywords_and_run_json_has_flags(tmp_path):
    UNBALANCED.rename({"flow": "depth"}).write_csv(tmp_path / "edges.csv")
    report = pickle.loads(pickle.dumps(fb.import_files(tmp_path / "edges.csv", tmp_path / "out")))
    assert report.notices[0].endswith('use `column={"flow": "NAME"}`.')
    assert "use --column flow=NAME." in (tmp_path / "out/run.json").read_text()


def test_a_callers_progress_hears_keywords(tmp_path):
    heard, progress = [], Progress()
    progress.notice = heard.append
    for _ in range(2):
        fb.decompose(UNBALANCED, tmp_path / "out", progress=progress)
    assert "Use `overwrite=True` to redo it." in heard[-1]


def test_public_functions_can_be_sent_to_other_processes():
    assert pickle.loads(pickle.dumps(fb.decompose)) is fb.decompose
