"""The fewest paths for a balanced flow, beside Catfish and flowpaths, and the time to start."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from random import Random

import polars as pl

from bench.cohort import SAMPLES, cohort, cohort_text, with_floor
from bench.harness import Bench, case
from bench.peers.fewest import catfish, catfish_counts, flowpaths, single_source_text
from bench.peers.sampling import FIRST_ONLY, SAMPLED, scaled_without_start
from bench.runs import GIB, Outcome, Run


@case
def human(bench: Bench) -> Outcome:
    """`human`, default"""
    graphs = bench.dataset("human")
    ours = with_floor(bench, bench.flowbatch("decompose", graphs), graphs)
    guess = catfish(bench, bench.text("human"))
    proof = _flowpaths_on_sample(bench, lambda every: bench.text("human", every), 60)
    targets = {
        "all 40,870 optimal": ours.count("optimal") == 40_870,
        "at most 79,978 paths": ours.n_paths <= 79_978,
        "no gene above a peer's count": _above_peers(bench, ours, "human") == 0,
        "within Catfish's time": ours.within(1, guess),
        "within a tenth of flowpaths' time": ours.within(0.1, proof),
    }
    return Outcome(ours, [guess, proof], targets)


@case
def human_text(bench: Bench) -> Outcome:
    """`human`, default, from the text file that Catfish reads"""
    ours = bench.flowbatch("decompose", bench.text("human"))
    return Outcome(ours, [catfish(bench, bench.text("human"))])


@case
def human_catfish(bench: Bench) -> Outcome:
    """`human`, `--method catfish`"""
    ours = bench.flowbatch("decompose", bench.dataset("human"), "--method", "catfish")
    peer = catfish(bench, bench.text("human"))
    targets = {
        "at most 80,001 paths": ours.n_paths <= 80_001,
        "within 0.7 of Catfish's time": ours.within(0.7, peer),
    }
    return Outcome(ours, [peer], targets)


@case
def cohort_catfish(bench: Bench) -> Outcome:
    """The cohort, `--method catfish`"""
    ours = bench.flowbatch("decompose", cohort(bench), "--method", "catfish")
    peer = _catfish_on_cohort(bench)
    targets = {
        "10 times Catfish's throughput": ours.within(0.1, peer),
        "at most 1 GiB": ours.memory <= GIB,
    }
    return Outcome(ours, [peer], targets)


@case
def cohort_exact(bench: Bench) -> Outcome:
    """The cohort, default"""
    ours = with_floor(bench, bench.flowbatch("decompose", cohort(bench)), cohort(bench))
    peer = _catfish_on_cohort(bench)
    targets = {
        "all optimal": ours.count("optimal") == ours.table("genes").height,
        "20 times Catfish's throughput": ours.within(0.05, peer),
    }
    return Outcome(ours, [peer], targets)


@case
def cohort_check(bench: Bench) -> Outcome:
    """`check` of the cohort's decomposition"""
    run = replace(bench.flowbatch("decompose", cohort(bench)), tool="the run itself")
    ours = bench.flowbatch("check", cohort(bench), run.output, output=None)
    targets = {
        "no fault": "no fault" in ours.printed() + ours.printed("stderr"),
        "within 1.5 times the run's time": ours.within(1.5, run),
    }
    return Outcome(ours, [run], targets)


@case
def mouse(bench: Bench) -> Outcome:
    """`mouse`, default"""
    ours = bench.flowbatch("decompose", bench.dataset("mouse"))

    def graphs(every: int) -> Path:
        return single_source_text(bench, bench.dataset("mouse", every))

    proof = _flowpaths_on_sample(bench, graphs, 10)
    guess = catfish(bench, graphs(1))
    targets = {
        "all 15,877 optimal": ours.count("optimal") == 15_877,
        "within 0.35 of Catfish's time": ours.within(0.35, guess),
        "at most 34,838 paths": ours.n_paths <= 34_838,
        "no gene above a peer's count": _above_peers(bench, ours, "mouse") == 0,
        "within a tenth of flowpaths' time": ours.within(0.1, proof),
    }
    return Outcome(ours, [guess, proof], targets)


@case
def mouse_kernels(bench: Bench) -> Outcome:
    """`mouse`, `--time-limit 0`"""
    ours = bench.flowbatch("decompose", bench.dataset("mouse"), "--time-limit", 0)
    peer = catfish(bench, single_source_text(bench, bench.dataset("mouse")))
    targets = {
        "at least 15,800 optimal": ours.count("optimal") >= 15_800,
        "within Catfish's time": ours.within(1, peer),
    }
    return Outcome(ours, [peer], targets)


@case
def dense(bench: Bench) -> Outcome:
    """`dense`, `--time-limit 0`"""
    ours = bench.flowbatch("decompose", bench.dataset("dense"), "--time-limit", 0)
    peer = catfish(bench, bench.text("dense"))
    expected = _expected(bench, "dense").join(ours.table("genes"), "gene", maintain_order="left")
    reached = _reached(expected["n_paths"], expected["planted"])
    if peer.done:
        peer = _saying_reached(peer, catfish_counts(peer), expected["planted"])
    targets = {
        "at most the planted count on 335": reached >= 335,
        "within Catfish's time": ours.within(1, peer),
    }
    return Outcome(_saying_reached(ours, expected["n_paths"], expected["planted"]), [peer], targets)


@case
def large_gene(bench: Bench) -> Outcome:
    """One gene of 11,000 edges from 178 planted paths, `--time-limit 0`"""
    ours, greedy = _beside_greedy(bench, bench.file("../faults/large_gene"))
    return Outcome(
        ours, [greedy], {"at most 200 paths": bool((ours.table("genes")["n_paths"] <= 200).all())}
    )


@case
def large_gene_generated(bench: Bench) -> Outcome:
    """Another gene of about that size from 178 planted paths, `--time-limit 0`"""

    def plant(path: Path) -> None:
        random, rows, sink = Random(0), [], 2500
        for _ in range(178):
            node, weight = 0, random.randint(1, 200)
            while node < sink:
                is_leap = random.random() < 0.05
                step = (
                    random.randint(1, 300) if is_leap else random.choice([1, 1, 1, 1, 2, 2, 3, 4])
                )
                rows.append(("large", node, node := min(node + step, sink), weight))
        steps = pl.DataFrame(rows, ["gene", "src", "dst", "flow"], orient="row")
        steps.group_by("gene", "src", "dst").sum().write_parquet(path)

    ours, greedy = _beside_greedy(bench, bench.prepared("large-gene.parquet", plant))
    return Outcome(ours, [greedy])


@case
def random_100(bench: Bench) -> Outcome:
    """100 random graphs of 1,000 nodes and 100 paths, `--method catfish`"""
    return _random_graphs(bench, paths=100, percent=100)


@case
def random_140(bench: Bench) -> Outcome:
    """100 random graphs of 1,000 nodes and 140 paths, `--method catfish`"""
    return _random_graphs(bench, paths=140, percent=100)


@case
def random_200(bench: Bench) -> Outcome:
    """100 random graphs of 1,000 nodes and 200 paths, `--method catfish`"""
    return _random_graphs(bench, paths=200, percent=83)


@case
def first_demo(bench: Bench) -> Outcome:
    """`flowbatch demo` with no kernel compiled yet"""
    ours = bench.flowbatch("demo", output=None, cold=True)
    targets = {
        "within 60 s": ours.seconds <= 60,
        "says that it is compiling": "compiling" in ours.printed("stderr").lower(),
    }
    return Outcome(ours, [], targets)


@case
def first_noise(bench: Bench) -> Outcome:
    """The first run that compiles the most: `--noise correct` with constraints"""
    ours = bench.flowbatch("decompose", bench.dataset("subpaths"), "--noise", "correct", cold=True)
    return Outcome(ours, [], {"within 60 s": ours.seconds <= 60})


@case
def later_demo(bench: Bench) -> Outcome:
    """`flowbatch demo` after that"""
    ours = bench.flowbatch("demo", output=None)
    return Outcome(ours, [], {"within 3 s": ours.seconds <= 3})


@case
def help_page(bench: Bench) -> Outcome:
    """`flowbatch --help`"""
    ours = bench.flowbatch("--help", output=None)
    return Outcome(ours, [], {"within 0.3 s": ours.seconds <= 0.3})


def _beside_greedy(bench: Bench, edges: Path) -> tuple[Run, Run]:
    ours = bench.flowbatch("decompose", edges, "--time-limit", 0)
    greedy = bench.flowbatch("decompose", edges, "--method", "greedy-width")
    return ours, replace(greedy, tool="`--method greedy-width`")


def _flowpaths_on_sample(bench: Bench, graphs: Callable[[int], Path], seconds: float) -> Run:
    """flowpaths takes minutes just to read a whole file, so it gets a sample."""
    sample, start = (flowpaths(bench, graphs(every), seconds) for every in (SAMPLED, FIRST_ONLY))
    return scaled_without_start(sample, start)


def _catfish_on_cohort(bench: Bench) -> Run:
    factors = (1, 13, 25)
    run = catfish(bench, cohort_text(bench, factors))
    return run.scaled(SAMPLES / len(factors), "samples 1, 13 and 25").saying("no proof")


def _random_graphs(bench: Bench, paths: int, percent: int) -> Outcome:
    def graphs(count: int) -> Path:
        options = ("--kind", "random", "--genes", count, "--paths", paths)
        return bench.made(f"random-{paths}-{count}", "simulate", *options)

    count = max(100 // bench.every, 1)
    sampled = min(count, 3)
    ours = bench.flowbatch("decompose", graphs(count), "--method", "catfish")
    peer = catfish(bench, single_source_text(bench, graphs(sampled)))
    if peer.done:
        peer = _saying_reached(peer, catfish_counts(peer), [paths] * sampled)
    found, planted = ours.table("genes")["n_paths"], [paths] * count
    enough = 100 * _reached(found, planted) >= percent * count
    return Outcome(
        _saying_reached(ours, found, planted),
        [peer.scaled(count / sampled, f"{sampled} such graphs")],
        {f"at most the planted count on {percent}%": enough},
    )


def _expected(bench: Bench, name: str) -> pl.DataFrame:
    return pl.read_csv(bench.file(f"expected/{name}.tsv.gz"), separator="\t")


def _above_peers(bench: Bench, ours: Run, name: str) -> int:
    both = ours.table("genes").join(_expected(bench, name), "gene")
    return both.filter(pl.col("n_paths") > pl.min_horizontal("flowpaths", "catfish")).height


def _reached(found: Sequence[int] | pl.Series, planted: Sequence[int] | pl.Series) -> int:
    return sum(0 < count <= most for count, most in zip(found, planted, strict=True))


def _saying_reached(
    run: Run, found: Sequence[int] | pl.Series, planted: Sequence[int] | pl.Series
) -> Run:
    return run.saying(f"at most the planted count on {_reached(found, planted)} of {len(found)}")
