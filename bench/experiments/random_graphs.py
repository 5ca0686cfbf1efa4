"""Tables 1 and 2 of Shao and Kingsford's Catfish paper."""

from collections.abc import Mapping, Sequence

import flowbatch as fb
from bench.experiments.setting import Setting, markdown

Figures = Mapping[str, tuple[Sequence[int], Sequence[float]]]
"""For each method, the paper's accuracies in percent and its ratios of found to planted paths."""

_BY_PATHS: Figures = {
    "catfish": ([100] * 7 + [97, 93, 83], [1.0] * 9 + [1.01]),
    "greedy-width": (
        [94, 46, 14, 1] + [0] * 6,
        [1.01, 1.01, 1.10, 1.21, 1.27, 1.40, 1.51, 1.66, 1.76, 1.83],
    ),
}
_BY_LENGTH: Figures = {
    "catfish": ([100] * 7 + [99, 91, 81], [1.0] * 9 + [1.01]),
    "greedy-width": (
        [65, 20, 3] + [0] * 7,
        [1.01, 1.02, 1.07, 1.17, 1.29, 1.45, 1.61, 1.82, 2.05, 2.25],
    ),
}


def by_paths(setting: Setting) -> list[str]:
    """20 to 200 paths of up to 50 edges."""
    return _table(setting, "paths", range(20, 201, 20), _BY_PATHS)


def by_length(setting: Setting) -> list[str]:
    """100 paths of up to 10 to 100 edges."""
    return _table(setting, "max_length", range(10, 101, 10), _BY_LENGTH)


def _table(setting: Setting, option: str, values: range, paper: Figures) -> list[str]:
    rows = []
    for column, value in enumerate(values):
        dataset = fb.simulate(kind="random", genes=setting.graphs, **{option: value})
        rows.append([f"{value}"])
        for method, (accuracies, ratios) in paper.items():
            scores = fb.evaluate(fb.decompose(dataset, method=method), dataset)
            ratio = (scores.genes["n_paths"] / scores.genes["n_true"]).mean()
            rows[-1] += [
                f"{scores.value('no_more_paths'):.0%} ({accuracies[column]}%)",
                f"{ratio:.2f} ({ratios[column]:.2f})",
            ]
    header = [f"`--{option.replace('_', '-')}`"]
    header += [f"`{method}`: {figure}" for method in paper for figure in ("accuracy", "ratio")]
    return [*markdown(header, rows), "", f"{setting.graphs} graphs in each row."]
