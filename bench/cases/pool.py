"""`decompose --pool` beside one sample at a time, and `--shares` beside the truth."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

import flowbatch
from bench.harness import FLOWBATCH, Bench, case
from bench.runs import Outcome, Run

_FLY_TARGETS = {5: 0.97, 7: 0.88, 10: 0.60}
_ALONE = "flowbatch without --pool"


def _truth(dataset: Path) -> pl.DataFrame:
    return pl.read_parquet(dataset / "truth/*.parquet").filter(pl.col("weight") > 0)


def _fly(bench: Bench, samples: int, sizes: tuple[int, ...] = (), **noise: Any) -> Path:
    """Simulated abundances on all the fly's genes, or on those with so many transcripts."""

    def simulate(path: Path) -> None:
        truth = _truth(bench.made("fly-all", "import", bench.file("fly_exons.bed.gz")))
        if sizes:
            truth = truth.filter(pl.col("nodes").n_unique().over("gene").is_in(sizes))
        genes = truth["gene"].unique().sort().gather_every(bench.every).implode()
        flowbatch.simulate(
            {"truth": truth.filter(pl.col("gene").is_in(genes))}, path, samples=samples, **noise
        )

    return bench.prepared("-".join(map(str, ("fly-cohort", samples, *sizes, *noise))), simulate)


def _exact(run: Run, dataset: Path, key: list[str]) -> pl.DataFrame:
    """For each key the number of `true` paths, and whether just those were found."""
    true, found = (
        paths.select(*key, "nodes").unique().with_columns(pl.lit(1).alias(name))
        for paths, name in ((_truth(dataset), "true"), (run.table("paths"), "found"))
    )
    both = true.join(found, [*key, "nodes"], "full", coalesce=True)
    is_shared = pl.col("true").is_not_null() & pl.col("found").is_not_null()
    return both.group_by(key).agg(pl.sum("true"), is_exact=is_shared.all())


def _by_size(run: Run, dataset: Path, key: list[str]) -> dict[int, float]:
    means = _exact(run, dataset, key).group_by("true").agg(pl.mean("is_exact"))
    return {size: share for size, share in sorted(means.rows()) if size in _FLY_TARGETS}


def _scored(run: Run, dataset: Path) -> Run:
    """The run with its exact genes at 5, 7 and 10 transcripts, in the cohort and in each sample."""
    shares = [_by_size(run, dataset, key).values() for key in (["gene"], ["sample", "gene"])]
    cohort, sample = (", ".join(f"{share:.0%}" for share in each) for each in shares)
    return run.saying(f"exact for the cohort: {cohort}; for a sample: {sample}")


@case
def pool_fly(bench: Bench) -> Outcome:
    """The fly in 12 simulated samples, `--pool`. Scores are for 5, 7 and 10 transcripts"""
    fly = _fly(bench, 12)
    ours = bench.flowbatch("decompose", fly, "--pool")
    alone = bench.peer(FLOWBATCH[0], *FLOWBATCH[1:], "decompose", fly, "-o", "out", label=_ALONE)
    exact = _by_size(ours, fly, ["gene"])
    targets = {
        f"the exact paths for {share:.0%} of the genes with {size}": exact.get(size, 0) >= share
        for size, share in _FLY_TARGETS.items()
    }
    return Outcome(
        _scored(ours, fly),
        [_scored(alone, fly) if alone.done else alone],
        {**targets, "within 3 times the time": ours.within(3, alone)},
    )


@case
def pool_fly_3(bench: Bench) -> Outcome:
    """The fly's genes with 5, 7 and 10 transcripts in 3 samples, `--pool --time-limit 0`"""
    fly = _fly(bench, 3, tuple(_FLY_TARGETS))
    ours, alone = (
        bench.flowbatch("decompose", fly, "--time-limit", 0, *flags) for flags in (["--pool"], [])
    )
    return Outcome(_scored(ours, fly), [replace(_scored(alone, fly), tool=_ALONE)])


@case
def pool_noisy(bench: Bench) -> Outcome:
    """The fly's genes with 4 transcripts in 12 samples with 5% noise, `--pool --time-limit 0`"""
    noisy = _fly(bench, 12, (4,), noise=0.05)
    inputs = {
        "corrected": (noisy, "--noise", "correct"),
        "least-absolute": (noisy, "--noise", "least-absolute"),
        "intervals": (_fly(bench, 12, (4,), noise=0.05, intervals=0.1),),
    }
    runs, targets = [], {}
    for name, words in inputs.items():
        shares = []
        for label, flags in (("--pool", ["--pool"]), (_ALONE, [])):
            run = bench.flowbatch("decompose", *words, "--time-limit", 0, *flags)
            shares.append(_exact(run, words[0], ["sample", "gene"])["is_exact"].to_numpy().mean())
            runs.append(replace(run, tool=f"{label}, {name}", answer=f"{shares[-1]:.0%} exact"))
        targets[f"more accurate than alone: {name}"] = bool(shares[0] > shares[1])
    return Outcome(runs[0], runs[1:], targets)


@case
def pool_human(bench: Bench) -> Outcome:
    """Human chr17 with its 36 real abundance profiles, `--pool`"""
    files = [bench.file(f"annotations/human_chr17.{kind}.gz") for kind in ("gtf", "tpm.tsv")]
    human = bench.made("chr17-cohort", "import", files[0], "--abundance", files[1])
    runs = [bench.flowbatch("decompose", human, *flags) for flags in (["--pool"], [])]
    wrong = [int((~_exact(run, human, ["sample", "gene"])["is_exact"]).sum()) for run in runs]
    ours, alone = (
        run.saying(f"{run.answer}; {count:,} without their exact paths")
        for run, count in zip(runs, wrong, strict=True)
    )
    targets = {
        "no less accurate than one sample at a time": wrong[0] <= wrong[1],
        "within 3 times the time": ours.within(3, alone),
    }
    return Outcome(ours, [replace(alone, tool=_ALONE)], targets)


@case
def shares_fly(bench: Bench) -> Outcome:
    """The fly's genes with 5, 7 and 10 transcripts in 3 samples, `--shares --time-limit 0`"""
    fly, key = _fly(bench, 3, tuple(_FLY_TARGETS)), ["sample", "gene", "nodes"]
    ours = bench.flowbatch("decompose", fly, "--shares", "--time-limit", 0)
    true = _truth(fly).select(key).unique().with_columns(is_true=True)
    paths = ours.table("paths").drop_nulls("share").join(true, key, "left")
    bands = paths.group_by(quarter=(4 * pl.col("share")).floor()).agg(
        pl.col("is_true").is_not_null().mean(), pl.len()
    )
    bands = bands.sort("quarter")
    text = ", ".join(f"{true:.0%} of {size:,}" for _, true, size in bands.rows())
    return Outcome(
        ours.saying(f"true at shares under 1/4, 1/2, 3/4 and 1, and at 1: {text}"),
        targets={"a higher share is more often true": bands["is_true"].is_sorted()},
    )
