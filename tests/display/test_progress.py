from types import SimpleNamespace

from flowbatch.display import progress


def test_the_time_spent_compiling_is_not_in_the_rate(monkeypatch, capsys):
    clock = SimpleNamespace(now=0, monotonic=lambda: clock.now)
    monkeypatch.setattr(progress, "time", clock)
    with progress.show_progress() as display:
        display.start(1000, 0)
        display.compiling()
        for clock.now in (60, 70):
            display.advance(100, 200)
    lines = capsys.readouterr().err.splitlines()
    assert lines[1:] == ["10%: 200 genes", "20%: 400 genes, 20/s, 1:20 left"]
