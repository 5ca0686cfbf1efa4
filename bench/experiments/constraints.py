"""Table 1 of Williams, Tomescu and Mumey, "Flow decomposition with subpath constraints"."""

import polars as pl

import flowbatch as fb
from bench.experiments.setting import Setting, markdown

SIZES = range(2, 11)
_COLUMNS = [(0, 3), *((count, length) for length in (3, 4) for count in range(1, 5))]
"""The number of constraints and their length."""

# In thousandths, a row for each of SIZES. No gene has more constraints than paths.
PAPER = {
    "greedy-width": [
        [992, 999, 999, 1000, 1000],
        [961, 977, 983, 986, 985, 993, 994],
        [901, 926, 941, 948, 958, 942, 964, 974, 979],
        [822, 853, 873, 887, 900, 876, 911, 930, 944],
        [727, 763, 784, 805, 816, 787, 831, 862, 883],
        [617, 659, 692, 706, 729, 681, 738, 775, 802],
        [495, 523, 558, 589, 611, 545, 607, 664, 702],
        [455, 495, 527, 565, 592, 522, 582, 643, 698],
        [420, 442, 459, 484, 508, 465, 506, 541, 578],
    ],
    "exact": [
        [991, 999, 999, 1000, 1000],
        [969, 983, 990, 994, 986, 996, 998],
        [934, 952, 964, 974, 983, 958, 976, 987, 995],
        [892, 913, 928, 940, 953, 922, 944, 962, 976],
        [849, 870, 885, 898, 911, 881, 906, 928, 944],
        [810, 835, 855, 871, 883, 845, 872, 894, 912],
        [787, 808, 822, 833, 845, 819, 840, 863, 884],
        [714, 731, 742, 762, 781, 745, 769, 795, 821],
        [726, 747, 757, 772, 784, 757, 776, 807, 825],
    ],
}


def accuracy(setting: Setting) -> list[str]:
    """The share of genes whose paths and weights come back exactly."""
    scores = pl.concat(_scores(setting, count, length) for count, length in _COLUMNS)
    means = scores.group_by("asked", "n_true", "count", "length").agg(pl.mean("exact_weights"))
    shares = {row[:-1]: row[-1] for row in means.rows()}
    plain = scores.filter(asked="exact", count=0)
    sizes = dict(plain["n_true"].value_counts().rows())
    header = [
        "k",
        "Method",
        "Genes",
        "0",
        *(f"{count} of {length}" for count, length in _COLUMNS[1:]),
    ]
    rows = []
    for index, k in enumerate(SIZES):
        for method, figures in PAPER.items():
            theirs = iter(figures[index])
            cells = [
                f"{100 * shares[method, k, count, length]:.0f} ({next(theirs) / 10:.0f})"
                if count <= k
                else ""
                for count, length in _COLUMNS
            ]
            rows.append([k, f"`{method}`", f"{sizes[k]:,}", *cells])
    unproven = scores.filter(pl.col("status") != "optimal", asked="exact").height
    missed = plain.filter(exact_weights=False)
    fewer = missed.filter(pl.col("n_paths") < pl.col("n_true")).height
    note = (
        f"Samples: {setting.samples}. Answers of `exact` not proven optimal: {unproven:,}. "
        f"Without constraints it misses {missed.height:,} of {plain.height:,} genes, and "
        f"{fewer:,} of those have a decomposition with fewer paths than the truth."
    )
    return [*markdown(header, rows, labels=2), "", note]


def _scores(setting: Setting, count: int, length: int) -> pl.DataFrame:
    """A row for each gene and method. Every column of the table gets the same abundances."""
    options = {"constraints": count, "constraint_length": length}
    dataset = setting.fly_samples(SIZES[0], SIZES[-1], samples=setting.samples, **options)
    enough = dataset["truth"].filter(pl.col("nodes").n_unique().over("gene") >= count)
    chosen, frames = enough["gene"].unique().to_list(), []
    for method in PAPER:
        result = fb.decompose(dataset, method=method, time_limit=0, genes=chosen)
        genes = fb.evaluate(result, dataset).genes.select(
            *result.key, "n_true", "n_paths", "exact_weights"
        )
        statuses = result.genes.select(*result.key, "status", asked=pl.lit(method))
        frames.append(genes.join(statuses, result.key))
    return pl.concat(frames).with_columns(count=count, length=length)
