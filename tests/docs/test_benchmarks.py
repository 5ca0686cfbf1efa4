from dataclasses import replace

from bench import report, results
from bench.real import WITH_GENOME
from bench.results import Row
from bench.shown import SHOWN


def row(tool, seconds, answer="", state="done", sampling=""):
    return Row(tool, state, seconds, 10, answer, sampling, "a machine")


def test_the_manual_shows_the_kept_results():
    kept = results.load()
    assert kept.keys() <= SHOWN.keys()
    for (page, name), lines in report.sections(kept).items():
        assert report.section(report.ROOT / page, name) == lines, "python -m bench --write"


def test_what_a_peer_wins_is_bold():
    kept = {
        "simulated-short": [
            row("flowbatch", 2, "1,200 of 2,400 (50%); TPM 0.80; confidence within 0.05"),
            row("StringTie", 1, "1,000 of 1,250 (80%); TPM 0.90"),
        ],
        "airway-08": [row("flowbatch", 2, "9 of 10 (90%)"), row("StringTie", 3, "10 of 20 (50%)")],
        "safe-human": [row("flowbatch", 3), row("OptRaw", 1)],
    }
    last = {
        name: lines[-1]
        for (page, name), lines in report.sections(kept).items()
        if lines and page != "README.md"
    }
    assert last["simulated"].endswith("| 1,000 of 1,250 (**80%**); **TPM 0.90** | **1.00 s** |")
    assert last["real"].endswith("| **10** of 20 (50%)<br>3.0 s |")
    assert last["speed"].endswith("| **3.0 times as slow** |")


def test_real_sets_add_up_and_one_without_a_genome_counts_as_it_is():
    kept = {
        "real-mouse": [
            row("flowbatch", 1, "30 of 100 (30%); 2 non-coding"),
            row("StringTie", 1, "20 of 100 (20%); 1 non-coding"),
            row(WITH_GENOME, 2, "40 of 100 (40%); 3 non-coding"),
        ],
        "real-dropseq": [
            row("flowbatch", 1, "10 of 100 (10%)"),
            row("StringTie", 1, "9 of 10 (90%)"),
        ],
    }
    assert report.sections(kept)["docs/benchmarks.md", "real"][-1].split(" | ")[1:] == [
        "40 of 200 (20%)<br>2 non-coding; 2.0 s",
        "50 of 200 (25%)<br>3 non-coding; 3.0 s",
        "29 of 110 (**26%**)<br>1 non-coding; 2.0 s |",
    ]


def test_a_floor_is_kept_and_shown(tmp_path):
    kept = {"safe-cohort": [replace(row("flowbatch", 3), floor=1.25), row("OptRaw", 9)]}
    results.save(kept, tmp_path / "results.jsonl")
    assert results.load(tmp_path / "results.jsonl") == kept
    line = report.sections(kept)["docs/benchmarks.md", "speed"][-1]
    assert "| 3.0 s, 10 MiB<br>floor 1.25 s | OptRaw: 9.0 s, 10 MiB |" in line


def test_a_time_that_was_not_measured_whole_says_so():
    peers = row("Catfish", 90, state="overdue"), row("flowpaths", 60, sampling="a tenth")
    found = report.sections({"human": [row("flowbatch", 3), *peers]})
    assert [line.split(" | ")[2:] for line in found["docs/benchmarks.md", "speed"][2:]] == [
        ["Catfish: over 90 s, 10 MiB", "over 30 times as fast |"],
        ["flowpaths: about 60 s, 10 MiB", "20 times as fast |"],
    ]
    assert found["docs/benchmarks.md", "samples"] == ["- flowpaths (human): a tenth."]
