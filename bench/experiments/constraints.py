"""Table 1 of Williams, Tomescu and Mumey, "Flow decomposition with subpath constraints"."""

import polars as pl

import flowbatch as fb
from bench.experiments.setting import Setting, markdown

_SIZES = range(2, 11)
_COLUMNS = [(0, 3), *((count, length) for length in (3, 4) for count in range(1, 5))]
"""The number of constraints and their length."""

# In thousandths, a row for each of _SIZES. No gene has more constraints than paths.
_PAPER = {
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
    shares, sizes = {}, {}
    for count, length in _COLUMNS:
        options = {"constraints": count, "constraint_length": length}
        dataset = setting.fly_samples(max(count, _SIZES[0]), _SIZES[-1], **options)
        for method in _PAPER:
            genes = fb.evaluate(fb.decompose(dataset, method=method), dataset).genes
            for k, share, size in (
                genes.group_by("n_true").agg(pl.mean("exact_weights"), pl.len()).rows()
            ):
                shares[method, k, count, length], sizes[k] = share, size
    header = [
        "k",
        "Method",
        "Genes",
        "0",
        *(f"{count} of {length}" for count, length in _COLUMNS[1:]),
    ]
    rows = []
    for index, k in enumerate(_SIZES):
        for method, figures in _PAPER.items():
            theirs = iter(figures[index])
            cells = [
                f"{100 * shares[method, k, count, length]:.0f} ({next(theirs) / 10:.0f})"
                if count <= k
                else ""
                for count, length in _COLUMNS
            ]
            rows.append([k, f"`{method}`", f"{sizes[k]:,}", *cells])
    return [*markdown(header, rows, labels=2), "", f"{setting.samples} samples."]
