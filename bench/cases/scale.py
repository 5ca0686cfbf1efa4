"""Cohort scale: flat memory, shuffled rows, kills, workers and Dask."""

import importlib.util
import random
import shutil
from dataclasses import replace
from pathlib import Path

import polars as pl

from bench.cohort import SAMPLES, cohort, with_floor
from bench.harness import FLOWBATCH, Bench, Unavailable, case
from bench.runs import GIB, Command, Outcome, Run

_KERNELS_ONLY = ("--time-limit", 0)
_KILLS = 20
_ORDERS = {"genes": ["sample", "gene"], "paths": ["sample", "gene", "solution", "path"]}


@case
def cohort_250(bench: Bench) -> Outcome:
    """250 samples, `--time-limit 0`"""
    small = _on_cohort(bench, "25 samples")
    large = bench.flowbatch("decompose", cohort(bench, 10 * SAMPLES), *_KERNELS_ONLY)
    least, most = sorted([small.memory, large.memory])
    targets = {
        "both in at most 1 GiB": most <= GIB,
        "memory within 1.25 times of each other": most <= 1.25 * least,
        "within 11 times the time": large.within(11, small),
    }
    return Outcome(large, [small], targets)


@case
def cohort_shuffled(bench: Bench) -> Outcome:
    """The cohort with its rows shuffled, `--time-limit 0`"""

    def shuffle(folder: Path) -> None:
        rows = pl.read_parquet(cohort(bench) / "edges/*.parquet")
        rows = rows.sample(fraction=1, shuffle=True, seed=0)
        (folder / "edges").mkdir(parents=True)
        for index, part in enumerate(rows.iter_slices(-(-rows.height // SAMPLES))):
            part.write_parquet(folder / f"edges/part-{index:05}.parquet")

    grouped = _on_cohort(bench, "rows grouped by gene")
    ours = bench.flowbatch("decompose", bench.prepared("cohort-shuffled", shuffle), *_KERNELS_ONLY)
    targets = {
        "the same tables": _same_tables(ours.output, grouped.output),
        "at most 1 GiB": ours.memory <= GIB,
        "within 3 times the time": ours.within(3, grouped),
    }
    return Outcome(ours, [grouped], targets)


@case
def cohort_killed(bench: Bench) -> Outcome:
    """The cohort, `--time-limit 0`, with 20 SIGKILLs at random moments, each resumed"""
    unbroken = _on_cohort(bench, "an unbroken run")
    folder, rng = bench.work / "killed", random.Random(0)
    output = folder / "out"
    words = [*FLOWBATCH, "decompose", cohort(bench), *_KERNELS_ONLY, "-o", output]
    shutil.rmtree(folder, ignore_errors=True)
    attempts, parts_at_kills, verdicts = [], [], []
    # A run that ends before the last kill is compared, and a new one takes the remaining kills.
    while len(parts_at_kills) < _KILLS or not attempts[-1].done:
        moment = rng.uniform(0.01, 0.6) * unbroken.seconds if len(parts_at_kills) < _KILLS else 0
        attempts.append(Command("flowbatch", words, moment).run(folder / "attempt"))
        if attempts[-1].state == "overdue":
            parts_at_kills.append(len(list(output.glob("genes/*.parquet"))))
        elif attempts[-1].done:
            verdicts.append(_same_tables(output, unbroken.output))
            shutil.rmtree(output)
        else:
            raise RuntimeError(f"a resumed run failed:\n{attempts[-1].printed('stderr')}")
    ours = replace(
        attempts[-1],
        seconds=sum(run.seconds for run in attempts) / len(verdicts),
        memory=max(run.memory for run in attempts),
        answer=f"finished runs: {len(verdicts)}; kills with parts on disk: "
        f"{sum(map(bool, parts_at_kills))}; the time is a run's mean, with all its attempts",
    )
    return Outcome(ours, [unbroken], {"the same tables": all(verdicts)})


@case
def cohort_workers(bench: Bench) -> Outcome:
    """The cohort, `--time-limit 0 --workers 2`"""
    one, two = (
        with_floor(bench, _on_cohort(bench, label, "--workers", n), cohort(bench), n)
        for label, n in (("`--workers 1`", 1), ("flowbatch", 2))
    )
    targets = {
        "the same tables": _same_tables(two.output, one.output),
        "1.75 times as fast as one worker": two.within(1 / 1.75, one),
    }
    return Outcome(two, [one], targets)


@case
def cohort_dask(bench: Bench) -> Outcome:
    """The cohort, `--time-limit 0`, on two preloaded Dask workers; the client's memory"""
    if not importlib.util.find_spec("distributed"):
        raise Unavailable("needs the cluster extra")
    from distributed import LocalCluster

    threads = _on_cohort(bench, "`--workers 2`", "--workers", 2)
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        preload=["flowbatch.cli.preload"],
    ) as cluster:
        ours = _on_cohort(bench, "flowbatch", "--scheduler", cluster.scheduler_address)
    targets = {
        "the same tables": _same_tables(ours.output, threads.output),
        "within 1.2 times the threads' time": ours.within(1.2, threads),
    }
    return Outcome(ours, [threads], targets)


def _on_cohort(bench: Bench, label: str, *flags: object) -> Run:
    return replace(bench.flowbatch("decompose", cohort(bench), *_KERNELS_ONLY, *flags), tool=label)


def _same_tables(*outputs: Path) -> bool:
    """Whether two results have the same rows, in every column. A doubled row is a difference."""
    for name, order in _ORDERS.items():
        one, other = (pl.read_parquet(out / name / "*.parquet").sort(order) for out in outputs)
        if one.schema != other.schema or not one.equals(other):
            return False
    return True
