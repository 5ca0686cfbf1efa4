"""Print flowpaths' optima for the first problems of each model in a JSON file, and its CPU seconds.

python models_flowpaths.py FILE SECONDS_FOR_A_MODEL

An optimum is null where flowpaths gave up, or let a path without weight hold a constraint.
"""

import json
import math
import sys
import time
from pathlib import Path
from typing import Any

import flowpaths
import networkx


def solved(problem: dict[str, Any], seconds: float) -> float | None:
    """One problem's optimum."""
    graph, options = networkx.DiGraph(), problem["options"]
    graph.add_nodes_from(problem["nodes"].items())
    graph.add_edges_from(problem["edges"])
    for name in ("elements_to_ignore", "additional_edges"):
        if name in options:
            options[name] = list(map(_element, options[name]))
    if "error_scaling" in options:
        options["error_scaling"] = {_element(at): value for at, value in options["error_scaling"]}
    if "subpath_constraints" in options:
        options["subpath_constraints"] = [
            [*map(_element, c)] for c in options["subpath_constraints"]
        ]
    if "Cover" not in problem["model"]:
        options |= {"flow_attr": "flow", "weight_type": float if options.pop("real", 0) else int}
    if "model_type" in options:
        options["model_type"] = getattr(flowpaths, options["model_type"])
    limits = {"threads": 1, "time_limit": seconds}
    model = getattr(flowpaths, problem["model"])(G=graph, solver_options=limits, **options)
    started = time.monotonic()
    model.solve()
    if not model.is_solved():
        return math.inf if time.monotonic() - started < seconds else None
    if (
        "subpath_constraints" in options
        and "Cover" not in problem["model"]
        and 0 in model.get_solution()["weights"]
    ):
        return None
    if problem["model"] == "MinErrorFlow":
        return model.get_solution()["objective_value"]
    if problem["model"] == "kFlowDecomp":
        return sum(map(bool, model.get_solution()["paths"]))
    return model.get_objective_value()


def _element(name: str | list[str]) -> str | tuple[str, ...]:
    return name if isinstance(name, str) else tuple(name)


if __name__ == "__main__":
    allowance = float(sys.argv[2])
    for name, problems in json.loads(Path(sys.argv[1]).read_text()).items():
        start, optima = time.process_time(), []
        for problem in problems:
            optima.append(solved(problem, 2 * allowance))
            if (seconds := time.process_time() - start) > allowance:
                break
        print(json.dumps({"model": name, "optima": optima, "seconds": seconds}), flush=True)
