"""Rerun the papers' experiments, and write the tables of docs/experiments.md."""

import argparse
import os
import sys
from pathlib import Path

from bench.experiments import constraints, ilp, random_graphs, recovery, safe_paths
from bench.experiments.setting import Setting
from bench.harness import Unavailable
from bench.report import replace_section

EXPERIMENTS = {
    "random-paths": random_graphs.by_paths,
    "random-lengths": random_graphs.by_length,
    "ilp-human": ilp.on_human,
    "ilp-variants": ilp.variants,
    "constraints": constraints.accuracy,
    "recovery": recovery.by_annotation,
    "safe-paths": safe_paths.scores,
    "safe-limits": safe_paths.limits,
}


def main(arguments: list[str] | None = None) -> None:
    """Run the experiments named, or all."""
    parser = argparse.ArgumentParser(prog="python -m bench.experiments", description=__doc__)
    add, page = parser.add_argument, Path(__file__).parents[2] / "docs/experiments.md"
    add("names", nargs="*", metavar="NAME", help=f"{', '.join(EXPERIMENTS)} (default: all)")
    add("--data", type=Path, default=os.environ.get("FLOWBATCH_DATA"), help="the public data sets")
    add("--graphs", type=int, default=100, metavar="N", help="random graphs in each setting (100)")
    add("--samples", type=int, default=2, metavar="N", help="fly samples for constraints (2)")
    add("--page", type=Path, default=page, help="the page to update")
    options = parser.parse_args(arguments)
    if unknown := [name for name in options.names if name not in EXPERIMENTS]:
        parser.error(f"no experiment is called {unknown[0]}")
    setting = Setting(options.data, options.graphs, options.samples)
    for name in options.names or EXPERIMENTS:
        try:
            lines = EXPERIMENTS[name](setting)
        except Unavailable as reason:
            print(f"{name}: skipped, {reason}", file=sys.stderr)
            continue
        print(name, *lines, "", sep="\n", flush=True)
        replace_section(options.page, name, lines)


if __name__ == "__main__":
    main()
