"""Results as text: what a run prints, and the tables of docs/benchmarks.md and the README."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from bench.real import WITH_GENOME
from bench.results import Results, Row
from bench.shown import (
    CONFIDENCE,
    COUNTS,
    HEADLINES,
    HIDDEN,
    LONG,
    POOLS,
    SCALE,
    SHORT,
    SHOWN,
    SIMULATED,
    SPEED,
    SPIKED,
    Shown,
)

ROOT = Path(__file__).parents[1]
_TPM = r"TPM (-?[\d.]+)"
_REAL_SUMS = {"All short reads": SHORT, "All long reads": LONG, "": SPIKED}
_README_SETS = ("real-mouse", "real-arabidopsis", "real-nanopore", "real-sirv")
_VERDICTS = {True: "met", False: "MISSED", None: "undecided"}


def printed(rows: Sequence[Row], targets: Mapping[str, bool | None]) -> Iterator[str]:
    """A line for each run and each target."""
    for row in rows:
        ratio = "" if row is rows[0] else _speed(rows[0], row).strip("*")
        sampling = row.sampling and f"on {row.sampling}"
        cells = _time(row), f"{row.mib:,} MiB", _floor(row), row.answer, sampling
        yield f"  {row.tool}: " + "; ".join(
            filter(None, [*cells, ratio and f"flowbatch is {ratio}"])
        )
    yield from (f"  {_VERDICTS[met]}: {text}" for text, met in targets.items())


def sections(results: Results) -> dict[tuple[str, str], list[str]]:
    """The lines that belong between each page's markers. A case without a result has no row."""
    page = "docs/benchmarks.md"
    return {
        (page, "simulated"): _accuracy(SIMULATED, results),
        (page, "real"): _on_real(_REAL_SUMS, results, _in_full),
        (page, "pools"): _accuracy(POOLS, results),
        (page, "hidden"): _on_real({"All": HIDDEN}, results, _in_full),
        (page, "confidence"): _fifths(results),
        (page, "counts"): _timings(COUNTS, results, "Beside"),
        (page, "speed"): _timings(SPEED, results, "Peer"),
        (page, "scale"): [line.replace("**", "") for line in _timings(SCALE, results, "Beside")],
        (page, "samples"): _samples(results),
        (page, "machines"): _machines(results),
        ("README.md", "real"): _on_real(_REAL_SUMS, results, _in_brief, _README_SETS),
        ("README.md", "headlines"): _headlines(results),
    }


def section(page: Path, name: str) -> list[str]:
    """The lines between `<!-- name -->` and `<!-- end -->`."""
    return _split(page, name)[1].splitlines()


def replace_section(page: Path, name: str, lines: Sequence[str]) -> None:
    """Put these lines between `<!-- name -->` and `<!-- end -->`."""
    before, _, after = _split(page, name)
    page.write_text(before + "".join(f"{line}\n" for line in lines) + after, encoding="utf-8")


def rounded(number: float) -> str:
    """With two or three digits."""
    return f"{number:,.{0 if number >= 20 else 1 if number >= 2 else 2}f}"


def _split(page: Path, name: str) -> tuple[str, ...]:
    pattern = rf"(.*<!-- {re.escape(name)} -->\n)(.*?)(<!-- end -->.*)"
    found = re.fullmatch(pattern, page.read_text(encoding="utf-8"), re.DOTALL)
    if found is None:
        raise ValueError(f"{page} has no lines <!-- {name} --> and <!-- end -->")
    return found.groups()


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> list[str]:
    lines = (header, ["---"] * len(header), *rows)
    return ["| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |" for cells in lines]


def _measured(shown: Mapping[str, Shown], results: Results) -> Iterator[tuple[str, list[Row]]]:
    """Each case's first cell, and its rows."""
    for name, (data, command) in shown.items():
        if name in results:
            yield f"{data}<br>`{command}`", results[name]


def _accuracy(shown: Mapping[str, Shown], results: Results) -> list[str]:
    rows = []
    for label, (ours, *peers) in _measured(shown, results):
        theirs = [_scores(peer, ours) + peer.tool.removeprefix("StringTie") for peer in peers]
        times = "<br>".join(_bold(_time(peer), peer.seconds < ours.seconds) for peer in peers)
        rows.append([label, ours.answer, _time(ours), "<br>".join(theirs), times])
    return _table(["Reads", "flowbatch", "Time", "StringTie", "Time"], rows)


def _on_real(
    groups: Mapping[str, Mapping[str, Shown]],
    results: Results,
    cell: Callable[[Row, Row], str],
    only: Collection[str] = SHOWN,
) -> list[str]:
    """A row for each set, and one with each group's sums. One without a genome counts as it is."""
    table = []
    for title, shown in groups.items():
        sets = {name: _by_tool(results[name]) for name in shown if name in results}
        table += [(shown[name].data, rows) for name, rows in sets.items() if name in only]
        if title and sets:
            filled = ([rows[0], rows[1] or rows[0], *rows[2:]] for rows in sets.values())
            table.append((f"**{title}**", [_summed(each) for each in zip(*filled, strict=True)]))
    width = 3 + any(rows[3] for _, rows in table)
    header = ["Reads", "flowbatch", WITH_GENOME, "StringTie", "Scallop2 or IsoQuant"][: 1 + width]
    lines = (
        [label, *(cell(row, rows[1] or rows[0]) if row else "" for row in rows[:width])]
        for label, rows in table
    )
    return _table(header, lines)


def _by_tool(rows: Sequence[Row]) -> list[Row | None]:
    tools = ["flowbatch"], [WITH_GENOME], ["StringTie"], ["Scallop2", "IsoQuant"]
    return [next((row for row in rows if row.tool in names), None) for names in tools]


def _summed(rows: Sequence[Row | None]) -> Row | None:
    if not all(rows):
        return None
    matching, predicted = map(sum, zip(*(row.chains for row in rows), strict=True))
    rare = re.findall(r"(\d+) non-coding", " ".join(row.answer for row in rows))
    answer = f"{matching:,} of {predicted:,} ({matching / max(predicted, 1):.0%})"
    answer += f"; {sum(map(int, rare))} non-coding" * bool(rare)
    return replace(rows[0], answer=answer, seconds=sum(row.seconds for row in rows), floor=0)


def _in_brief(row: Row, ours: Row) -> str:
    is_peer = row.tool not in ("flowbatch", WITH_GENOME)
    return (_scores(row, ours) if is_peer else row.answer).partition("; ")[0]


def _in_full(row: Row, ours: Row) -> str:
    return f"{_in_brief(row, ours)}<br>" + "; ".join(
        [*row.answer.split("; ")[1:], *filter(None, [_time(row), _floor(row)])]
    )


def _fifths(results: Results) -> list[str]:
    rows = (
        [data + ", with `--genome`" * (row.tool == WITH_GENOME), *row.answer.split("; ")]
        for name, (data, _) in CONFIDENCE.items()
        for row in results.get(name, ())
    )
    return _table(["Reads", *(f"To {limit / 5:g}" for limit in range(1, 6))], rows)


def _scores(peer: Row, ours: Row) -> str:
    """A peer's answer, with each figure in bold that is better than ours."""
    (matching, predicted), (own, own_predicted) = peer.chains, ours.chains
    correlations = [float(each) for each in re.findall(_TPM, f"{peer.answer} {ours.answer}")]
    wins = {
        r"^[\d,]+": matching > own,
        r"\d+%": matching * own_predicted > own * predicted,
        _TPM: len(correlations) == 2 and correlations[0] > correlations[1],
    }
    text = peer.answer
    for pattern in filter(wins.get, wins):
        text = re.sub(pattern, r"**\g<0>**", text, count=1)
    return text


def _timings(shown: Mapping[str, Shown], results: Results, other: str) -> list[str]:
    rows = []
    for label, (ours, *peers) in _measured(shown, results):
        cells = [label, _cost(ours)]
        for peer in peers:
            rows.append([*cells, f"{peer.tool}: {_cost(peer)}", _speed(ours, peer)])
            cells = ["", ""]
        if not peers:
            rows.append([*cells, "", ""])
    return _table(["Input", "flowbatch", other, "Speed"], rows)


def _headlines(results: Results) -> list[str]:
    rows = []
    for name, data in HEADLINES.items():
        if name in results:
            ours, peer = results[name][:2]
            own, theirs = (_headline(row, name in SIMULATED) for row in (ours, peer))
            rows.append([data, f"`{SHOWN[name].command}`", own, f"{peer.tool}: {theirs}"])
    return _table(["Input", "Command", "flowbatch", "Peer"], rows)


def _headline(row: Row, has_chains: bool) -> str:
    answer = row.answer
    if has_chains:
        matching, predicted = row.chains
        answer = f"{matching:,} matching chains, {matching / max(predicted, 1):.0%} precision"
    return "; ".join(filter(None, [_time(row), answer]))


def _samples(results: Results) -> list[str]:
    """What each peer ran on whose time is scaled up."""
    inputs: dict[tuple[str, str], dict[str, None]] = {}
    for name, rows in results.items():
        for row in rows:
            if row.sampling:
                inputs.setdefault((row.tool, row.sampling), {})[SHOWN[name].data.lower()] = None
    return [
        f"- {tool} ({', '.join(sorted(data))}): {sampling}."
        for (tool, sampling), data in sorted(inputs.items())
    ]


def _machines(results: Results) -> list[str]:
    cases: dict[str, list[str]] = {}
    for name in filter(results.get, SHOWN):
        cases.setdefault(results[name][0].machine, []).append(f"`{name}`")
    usual, *others = sorted(cases, key=lambda machine: -len(cases[machine]))
    return [f"Measured on {usual}.", *(f"{', '.join(cases[each])}: on {each}." for each in others)]


def _cost(row: Row) -> str:
    memory = f", {row.mib:,} MiB" if row.is_timed else ""
    return "<br>".join(filter(None, [_time(row) + memory, _floor(row), row.answer]))


def _floor(row: Row) -> str:
    return f"floor {rounded(row.floor)} s" if row.floor else ""


def _time(row: Row) -> str:
    if not row.is_timed:
        return "not at hand" if row.state == "missing" else "failed"
    hedge = "over " if row.state == "overdue" else "about " if row.sampling else ""
    return f"{hedge}{rounded(row.seconds)} s"


def _speed(ours: Row, peer: Row) -> str:
    ratio = peer.seconds / ours.seconds
    if peer.state == "overdue" and ratio >= 1:
        return f"over {rounded(ratio)} times as fast"
    if peer.state != "done":
        return ""
    if ratio >= 1:
        return f"{rounded(ratio)} times as fast"
    return f"**{rounded(1 / ratio)} times as slow**"


def _bold(text: str, wanted: bool) -> str:
    return f"**{text}**" if wanted else text
