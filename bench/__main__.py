"""Run flowbatch and each peer at hand in turn, and write the tables of docs/benchmarks.md."""

import argparse
import importlib
import os
import pkgutil
import sys
import time
import traceback
from pathlib import Path

import bench.cases
from bench.harness import CASES, Bench, Case, Unavailable
from bench.report import rows_of, update_page
from bench.runs import GIB

_HERE = Path(__file__).parent


def main(arguments: list[str] | None = None) -> int:
    """Exit with 1 if a case broke. A missed target is a result like any other."""
    parser = _parser()
    options = parser.parse_args(arguments)
    for module in pkgutil.iter_modules(bench.cases.__path__):
        importlib.import_module(f"bench.cases.{module.name}")
    known = {word for case in CASES.values() for word in (case.name, case.area)}
    if unknown := [word for word in options.cases if word not in known]:
        parser.error(f"no case or area is called {unknown[0]}; see --list")
    if any("=" not in peer for peer in options.peer):
        parser.error("--peer takes NAME=PROGRAM")
    wanted = set(options.cases) or known
    chosen = [case for case in CASES.values() if {case.name, case.area} & wanted]
    if options.list:
        for case in chosen:
            print(f"{case.area:12}{case.name:28}{case.title}")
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
    page = options.page if options.sample == 1 else None
    sound = [_run(case, workbench, page) for case in chosen]
    return 0 if all(sound) else 1


def _run(case: Case, workbench: Bench, page: Path | None) -> bool:
    started = time.monotonic()
    try:
        rows = rows_of(case, case.measure(workbench))
    except Unavailable as reason:
        print(f"{case.name}: skipped, {reason}", file=sys.stderr)
        return True
    except Exception:
        print(f"{case.name}: broke\n{traceback.format_exc()}", file=sys.stderr)
        return False
    print(*rows, sep="\n", flush=True)
    print(f"{case.name}: took {time.monotonic() - started:.0f} s in all", file=sys.stderr)
    if page is not None:
        update_page(page, CASES, {case.name: rows})
    return True


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    add = parser.add_argument
    add("cases", nargs="*", metavar="CASE", help="cases or areas (default: all)")
    add("--list", action="store_true", help="name the cases and run nothing")
    add("--data", type=Path, default=os.environ.get("FLOWBATCH_DATA"), help="the public data sets")
    add("--peer", action="append", default=[], metavar="NAME=PROGRAM", help="a peer not on PATH")
    add("--peer-limit", type=float, default=90, metavar="S", help="end a peer after S seconds (90)")
    add("--peer-memory", type=float, default=8, metavar="GIB", help="a peer's address space (8)")
    add("--reuse-peers", action="store_true", help="take peers' last runs from the work folder")
    add("--earlier", metavar="PYTHON", help="also time the flowbatch that this Python has")
    add("--repeats", type=int, default=3, metavar="N", help="the most runs of a short command (3)")
    add("--sample", type=int, default=1, metavar="N", help="try every N-th gene; write no page")
    add("--work", type=Path, default=_HERE / "work", help="where inputs and outputs are kept")
    add("--page", type=Path, default=_HERE.parent / "docs/benchmarks.md", help="the page to update")
    return parser


if __name__ == "__main__":
    sys.exit(main())
