import io
import re
from types import SimpleNamespace

from flowbatch.display import progress
from tests.engine.processes import wait_until


def test_the_time_spent_compiling_is_not_in_the_rate(monkeypatch, capsys):
    clock = SimpleNamespace(now=0, monotonic=lambda: clock.now)
    monkeypatch.setattr(progress, "time", clock)
    with progress.show_progress() as display:
        display.start(1000, 0)
        display.compiling()
        for clock.now in (60, 70):
            display.advance(100, 200)
            display.show_line()
            display.compiling_ended()
    assert capsys.readouterr().err.splitlines()[1:] == [
        "10%: 200 genes, compiling, 1:00 so far",
        "20%: 400 genes, 20/s, 1:20 left, 1:10 so far",
    ]


def test_a_log_gets_lines_while_nothing_ends(monkeypatch):
    monkeypatch.setattr(progress, "LINE_SECONDS", 0.01)
    monkeypatch.setattr("sys.stderr", log := io.StringIO())
    with progress.show_progress() as display:
        display.stage("Sorting")
        wait_until(lambda: "Sorting: " in log.getvalue())
        for tell in (
            display.compiling,
            display.compiling,
            display.compiling_ended,
            display.compiling_ended,
        ):
            tell()
        display.start(100, 50)
        display.advance(25, 1234)
        display.hard_genes_left(2)
        line = r"75%: 1,234 genes, [\d,]+/s, 2 hard genes open, ([\d.]+) s so far\n"
        wait_until(lambda: len(set(re.findall(line, log.getvalue()))) > 1)
    assert log.getvalue().count("Compiling kernels") == 1
