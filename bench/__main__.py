"""Run flowbatch and each peer at hand in turn, and write the results into the manual."""

import argparse
import importlib
import os
import pkgutil
import sys
import time
import traceback
from pathlib import Path

import bench.cases
from bench import results
from bench.figure import draw
from bench.harness import CASES, Bench, Case, Unavailable
from bench.report import ROOT, printed, replace_section, sections
from bench.runs import GIB
from bench.shown import SHOWN

_HERE = Path(__file__).parent


def main(arguments: list[str] | None = None) -> int:
    """Exit with 1 if a case broke. A missed target is a result like any other."""
    parser = _parser()
    options = parser.parse_args(arguments)
    if options.write:
        _write(results.load())
        return 0
    for module in pkgutil.iter_modules(bench.cases.__path__):
        importlib.import_module(f"bench.cases.{module.name}")
    known = {word for case in CASES.values() for word in _names(case)}
    if unknown := [word for word in options.cases if word not in known]:
        parser.error(f"no case or area is called {unknown[0]}; see --list")
    if any("=" not in peer for peer in options.peer):
        parser.error("--peer takes NAME=PROGRAM")
    wanted = set(options.cases) or known
    chosen = [case for case in CASES.values() if _names(case) & wanted]
    if options.list:
        for case in chosen:
            print(f"{case.area:12}{case.name:28}{'*' if case.name in SHOWN else ' '} {case.title}")
        return 0
    workbench = Bench(
        work=options.work.absolute(),
        data=options.data and options.data.absolute(),
        programs=dict(peer.split("=", 1) for peer in options.peer),
        peer_limit=options.peer_limit,
        peer_memory=int(options.peer_memory * GIB),
        repeats=options.repeats,
        every=options.sample,
        reuse_peers=options.reuse_peers,
        earlier=options.earlier,
    )
    keep = options.sample == 1 and not options.print_only
    sound = [_run(case, workbench, keep) for case in chosen]
    return 0 if all(sound) else 1


def _names(case: Case) -> set[str]:
    return {case.name, case.area, *(["shown"] if case.name in SHOWN else [])}


def _run(case: Case, workbench: Bench, keep: bool) -> bool:
    started = time.monotonic()
    try:
        outcome = case.measure(workbench)
    except Unavailable as reason:
        print(f"{case.name}: skipped, {reason}", file=sys.stderr)
        return True
    except Exception:
        print(f"{case.name}: broke\n{traceback.format_exc()}", file=sys.stderr)
        return False
    rows = results.rows_of(outcome)
    print(f"{case.name}: {case.title}", *printed(rows, outcome.targets), sep="\n", flush=True)
    print(f"{case.name}: took {time.monotonic() - started:.0f} s in all", file=sys.stderr)
    if keep and case.name in SHOWN:
        if all(row.is_timed for row in rows):
            _write(results.load() | {case.name: rows})
        else:
            print(f"{case.name}: not kept, as a peer is missing or failed", file=sys.stderr)
    return True


def _write(known: results.Results) -> None:
    """Keep the results of the cases that are shown, and write the tables and the figure."""
    known = {name: rows for name, rows in known.items() if name in SHOWN}
    results.save(known)
    for (page, name), lines in sections(known).items():
        replace_section(ROOT / page, name, lines)
    draw(known, ROOT / "docs/benchmarks.png")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    add = parser.add_argument
    add("cases", nargs="*", metavar="CASE", help="cases, areas or `shown` (default: all)")
    add("--list", action="store_true", help="name the cases, with * if the manual shows them")
    add("--write", action="store_true", help="run nothing; write the manual from the kept results")
    add("--print-only", action="store_true", help="keep no result")
    add("--data", type=Path, default=os.environ.get("FLOWBATCH_DATA"), help="the public data sets")
    add("--peer", action="append", default=[], metavar="NAME=PROGRAM", help="a peer not on PATH")
    add("--peer-limit", type=float, default=90, metavar="S", help="end a peer after S seconds (90)")
    add("--peer-memory", type=float, default=8, metavar="GIB", help="a peer's address space (8)")
    add("--reuse-peers", action="store_true", help="take peers' last runs from the work folder")
    add("--earlier", metavar="PYTHON", help="also time the flowbatch that this Python has")
    add("--repeats", type=int, default=3, metavar="N", help="the most runs of a short command (3)")
    add("--sample", type=int, default=1, metavar="N", help="try every N-th gene; keep no result")
    add("--work", type=Path, default=_HERE / "work", help="where inputs and outputs are kept")
    return parser


if __name__ == "__main__":
    sys.exit(main())
