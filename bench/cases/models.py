"""Every model that flowpaths has too, on the same random problems."""

import json
import math
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

from bench import shared_models
from bench.harness import Bench, case
from bench.runs import Command, Outcome, Run
from bench.shared_models import MODELS

_PEER = Path(__file__).parents[1] / "peers" / "models_flowpaths.py"
_GENES = 1000
_PEERS_GENES = 200
_PEERS_SECONDS_FOR_A_MODEL = 2.5


def _write_problems(folder: Path, count: int) -> None:
    theirs = {}
    for number, (name, model) in enumerate(MODELS.items()):
        tables, problems = model.problems(count)
        theirs[name] = problems[:_PEERS_GENES]
        (folder / str(number)).mkdir(parents=True)
        for table, rows in tables.items():
            rows.write_parquet(folder / str(number) / f"{table}.parquet")
    (folder / "problems.json").write_text(json.dumps(theirs))


def _reports(run: Run) -> dict[str, dict[str, Any]]:
    lines = [] if run.state == "missing" else run.printed().splitlines()
    reports = [json.loads(line) for line in lines if line.startswith('{"model"')]
    return {report["model"]: report for report in reports}


@case
def shared_models_at_random(bench: Bench) -> Outcome:
    """1,000 random genes under each of 20 models, in CPU seconds on one thread"""
    count = max(_GENES // bench.every, 1)
    inputs = bench.prepared("shared-models", lambda folder: _write_problems(folder, count))
    words = [sys.executable, shared_models.__file__, inputs, "out"]
    ours = Command("flowbatch", words).run(bench.work / "runs" / "shared-models")
    if not ours.done:
        raise RuntimeError(f"flowbatch failed:\n{ours.printed('stderr')[-2000:]}")
    allowance = _PEERS_SECONDS_FOR_A_MODEL / bench.every
    peer = bench.peer("flowpaths", _PEER, inputs / "problems.json", allowance)
    own, theirs = _reports(ours), _reports(peer)
    ratios, compared, differing, proven = {}, 0, 0, 0
    for number, (name, model) in enumerate(MODELS.items()):
        genes = pl.read_parquet(ours.output / str(number) / "genes").sort("gene")
        proven += genes["status"].is_in(["optimal", "infeasible"]).sum()
        if name in theirs:
            optima = genes.select(
                pl.when(status="infeasible").then(math.inf).otherwise(model.figure)
            )
            pairs = zip(optima.to_series(), theirs[name]["optima"], strict=False)
            same = [math.isclose(a or 0, b, abs_tol=1e-3) for a, b in pairs if b is not None]
            compared, differing = compared + len(same), differing + same.count(False)
            theirs[name]["seconds"] *= count / len(theirs[name]["optima"])
            ratios[name] = theirs[name]["seconds"] / own[name]["seconds"]
            print(
                f"{name}: {ratios[name]:.0f} times, {sum(same)} of {len(same)} agree",
                file=sys.stderr,
            )
    ours = replace(ours, seconds=sum(report["seconds"] for report in own.values()))
    answer, is_whole = f"{proven:,} of {count * len(MODELS):,} proven", len(ratios) == len(MODELS)
    if ratios:
        slowest = min(ratios, key=ratios.__getitem__)
        answer += f"; at least {ratios[slowest]:.0f} times as fast ({slowest})"
        total = sum(report["seconds"] for report in theirs.values())
        peer = replace(peer, seconds=total, sampling="the first genes of each model")
        peer = peer.saying(f"{compared - differing:,} of {compared:,} optima are the same")
    targets = {
        "the same optimum as flowpaths": not differing if is_whole else None,
        "10 times as fast as flowpaths in every model": min(ratios.values()) >= 10
        if is_whole
        else None,
    }
    return Outcome(ours.saying(answer), [peer], targets)
