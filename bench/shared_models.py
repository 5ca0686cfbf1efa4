"""Seeded random problems for each model that flowpaths has too, as each of the two takes them.

python shared_models.py INPUTS OUTPUT    runs flowbatch on the datasets that the case has made
"""

import json
import random
import sys
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any

import polars as pl

Edge = tuple[str, str]
WEIGHT_SET = [3, 5, 8, 8, 12, 17, 25]
_K = 3


@dataclass
class Gene:
    """Three to five transcripts on up to twelve exons, and the graph that they make."""

    rng: random.Random
    paths: list[list[str]]
    nodes: dict[str, dict[str, Any]]
    edges: dict[tuple[str | None, str | None], dict[str, Any]]
    constraints: list[list[Edge]] = field(default_factory=list)

    @classmethod
    def drawn(cls, rng: random.Random, is_noisy: bool) -> "Gene":
        """With weights from `WEIGHT_SET`. Noise moves each flow by up to a fifth."""
        last, weights = rng.randint(7, 11), rng.sample(WEIGHT_SET, rng.randint(3, 5))
        paths = [
            [f"{n:02}" for n in range(last + 1) if n in (0, last) or rng.random() < 0.6]
            for _ in weights
        ]
        flows: Counter[Any] = Counter()
        for path, weight in zip(paths, weights, strict=True):
            flows.update(dict.fromkeys([*path, *pairwise(path)], weight))
        values = {
            place: {"flow": round(flow * (1 + is_noisy * rng.uniform(-0.2, 0.2)))}
            for place, flow in flows.items()
        }
        nodes = {place: each for place, each in values.items() if isinstance(place, str)}
        return cls(rng, paths, nodes, {p: each for p, each in values.items() if p not in nodes})

    def some(self, places: Any, count: int) -> list[Any]:
        """A few of these."""
        return self.rng.sample(sorted(places), min(count, len(places)))

    def walk(self) -> list[Edge]:
        """Up to five consecutive edges, which need not be those of a transcript."""
        steps = self.some(self.edges, 1)
        while len(steps) < 5 and (onward := [e for e in self.edges if e[0] == steps[-1][1]]):
            steps += self.some(onward, 1)
        return steps


Change = Callable[[Gene], dict[str, Any]]
"""Gives a gene the columns for flowbatch, and returns the options that tell flowpaths the same."""


def _unknown(gene: Gene) -> dict[str, Any]:
    ignored = gene.some(gene.edges, 3)
    for edge in ignored:
        gene.edges[edge]["trust"] = 0.0
    return {"elements_to_ignore": ignored}


def _trusted_less(gene: Gene) -> dict[str, Any]:
    scaling = [(edge, gene.rng.choice([0.25, 0.5])) for edge in gene.some(gene.edges, 5)]
    for edge, trust in scaling:
        gene.edges[edge]["trust"] = trust
    return {"error_scaling": scaling}


def _unseen(gene: Gene) -> dict[str, Any]:
    pairs = {(a, b) for a in gene.nodes for b in gene.nodes if a < b} - gene.edges.keys()
    added = gene.some(pairs, 2)
    gene.edges |= {edge: {"penalty": 4.0} for edge in added}
    return {"additional_edges": added, "additional_edges_lambda": 4}


def _open_ends(gene: Gene) -> dict[str, Any]:
    starts, ends = (gene.some(sorted(gene.nodes)[1:-1], 1) for _ in range(2))
    gene.edges |= {(None, node): {} for node in starts} | {(node, None): {} for node in ends}
    return {"additional_starts": starts, "additional_ends": ends}


def _lengths(gene: Gene) -> dict[str, Any]:
    for values in gene.edges.values():
        values["length"] = gene.rng.randint(1, 9)
    return {"length_attr": "length"}


def _reads(gene: Gene) -> dict[str, Any]:
    gene.constraints = [gene.walk() for _ in range(4)]
    return {"subpath_constraints": gene.constraints}


def _true_reads(gene: Gene) -> dict[str, Any]:
    gene.constraints = [list(pairwise(path))[:4] for path in gene.paths[:2]]
    return {"subpath_constraints": gene.constraints}


@dataclass(frozen=True)
class Model:
    """A class of flowpaths with its options, beside a command with its flags."""

    theirs: str
    options: dict[str, Any]
    command: str
    changes: tuple[Change, ...] = ()

    @property
    def figure(self) -> str:
        """The column of `genes` that has the optimum."""
        return "objective" if "--noise" in self.command or "correct" in self.command else "n_paths"

    def problems(self, count: int) -> tuple[dict[str, pl.DataFrame], list[dict[str, Any]]]:
        """The tables of so many genes, and the same problems for flowpaths."""
        rng, theirs = random.Random(self.command), []
        rows: dict[str, list[dict[str, Any]]] = {"edges": [], "nodes": [], "constraints": []}
        for number in range(count):
            gene, options = Gene.drawn(rng, self.figure == "objective"), dict(self.options)
            for change in self.changes:
                options |= change(gene)
            key, edges = {"gene": number}, gene.edges.items()
            rows["edges"] += (key | {"src": u, "dst": v} | values for (u, v), values in edges)
            rows["nodes"] += (key | {"node": node} | values for node, values in gene.nodes.items())
            rows["constraints"] += (
                key | {"constraint": index, "nodes": [steps[0][0], *(dst for _, dst in steps)]}
                for index, steps in enumerate(gene.constraints)
            )
            seen = [(*edge, values) for edge, values in edges if "flow" in values]
            if "flow_attr_origin" in options:  # Or flowpaths takes safe paths from edge flows.
                seen = [(*edge, {}) for edge in gene.edges]
            theirs.append(
                {"model": self.theirs, "nodes": gene.nodes, "edges": seen, "options": options}
            )
        tables = {
            name: pl.DataFrame(own, infer_schema_length=None) for name, own in rows.items() if own
        }
        return tables, theirs


_NODES = {"flow_attr_origin": "node"}
_ABSOLUTE = f"decompose --noise least-absolute --max-paths {_K}"
_SLACK = "decompose --noise path-error"
_BANDS = {"path_length_ranges": [[0, 31], [32, 999]], "path_length_factors": [1, 2]}
_NO_SHORTCUTS = {
    "optimize_with_greedy": False,
    "optimize_with_flow_safe_paths": False,
    "optimize_with_symmetry_breaking_lexicographic_paths": False,
}
"""With given weights, these ignore them, or can cut the optimum off."""

MODELS = {
    "fewest paths": Model("MinFlowDecomp", {}, "decompose"),
    "fewest paths, nodes": Model("MinFlowDecomp", _NODES, "decompose --flow-on nodes"),
    "fewest paths, unknown edges": Model("MinFlowDecomp", {}, "decompose --trust", (_unknown,)),
    "fewest paths, share of edges": Model(
        "MinFlowDecomp",
        {"subpath_constraints_coverage": 0.75},
        "decompose --constraint-share 0.75",
        (_reads,),
    ),
    "fewest paths, weight set": Model(
        "kFlowDecomp",
        {
            "k": len(WEIGHT_SET),
            "solution_weights_superset": WEIGHT_SET,
            "optimization_options": _NO_SHORTCUTS,
        },
        "decompose --weight-set " + ",".join(map(str, WEIGHT_SET)),
    ),
    "absolute": Model("kLeastAbsErrors", {"k": _K}, _ABSOLUTE),
    "absolute, nodes, real weights": Model(
        "kLeastAbsErrors",
        {"k": _K, "real": True} | _NODES,
        f"{_ABSOLUTE} --flow-on nodes --weights real",
    ),
    "absolute, trusts": Model(
        "kLeastAbsErrors", {"k": _K}, f"{_ABSOLUTE} --trust", (_trusted_less,)
    ),
    "absolute, unseen edges and ends": Model(
        "kLeastAbsErrors", {"k": _K}, f"{_ABSOLUTE} --trust", (_unseen, _open_ends)
    ),
    "absolute, share of length": Model(
        "kLeastAbsErrors",
        {"k": _K, "subpath_constraints_coverage_length": 0.75},
        f"{_ABSOLUTE} --constraint-share 0.75 --share-of length",
        (_lengths, _true_reads),
    ),
    "absolute, weight set": Model(
        "kLeastAbsErrors",
        {"k": _K, "solution_weights_superset": WEIGHT_SET, "optimization_options": _NO_SHORTCUTS},
        f"{_ABSOLUTE} --weight-set " + ",".join(map(str, WEIGHT_SET)),
    ),
    "absolute, by gain": Model(
        "NumPathsOptimization",
        {"model_type": "kLeastAbsErrors", "stop_on_delta_abs": 40},
        "decompose --noise least-absolute --min-gain 40",
    ),
    "path error": Model("kMinPathError", {}, _SLACK),
    "path error, nodes": Model("kMinPathError", _NODES, f"{_SLACK} --flow-on nodes"),
    "path error, trusts": Model("kMinPathError", {}, f"{_SLACK} --trust", (_trusted_less,)),
    "path error, lengths": Model(
        "kMinPathError", _BANDS, f"{_SLACK} --length-factors 30:2", (_lengths,)
    ),
    "correction, nodes": Model("MinErrorFlow", _NODES, "correct --flow-on nodes"),
    "correction, trusts and ends": Model(
        "MinErrorFlow", {}, "correct --trust", (_trusted_less, _open_ends)
    ),
    "cover, constraints": Model("MinPathCover", {}, "cover --of edges", (_reads,)),
    "cover, share, ignored edges": Model(
        "MinPathCover",
        {"subpath_constraints_coverage": 0.75},
        "cover --of edges --trust --constraint-share 0.75",
        (_reads, _unknown),
    ),
}


def _run_all(inputs: Path, output: Path) -> None:
    """Run each model's command on one thread and without HiGHS, and print its CPU seconds."""
    from flowbatch.cli.process import run

    for number, (name, model) in enumerate(MODELS.items()):
        command, *flags = model.command.split()
        words = [
            command,
            str(inputs / str(number)),
            *flags,
            "--workers",
            "1",
            "--quiet",
            *["--time-limit", "0"] * (command != "correct"),
            "--overwrite",
        ]
        words += ["-o", str(output / str(number))]
        run([*words, "--genes", "0"])  # Loads the kernels, as a peer's start is not counted either.
        start = time.process_time()
        if run(words):
            sys.exit(f"{name} failed")
        print(json.dumps({"model": name, "seconds": time.process_time() - start}), flush=True)


if __name__ == "__main__":
    _run_all(Path(sys.argv[1]), Path(sys.argv[2]))
