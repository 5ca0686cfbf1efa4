"""Print flowpaths' optimum for each graph of a file with cycles, or `-` where it gives up.

python flowpaths_walks.py FILE MODEL SECONDS_FOR_A_GRAPH
"""

import sys

import flowpaths


def optimum(graph: object, model: str, seconds: float) -> int | None:
    """The number of walks, or the least error with as many as the graph's width."""
    options = {"threads": 1, "time_limit": seconds}
    if model == "cover":
        solver = flowpaths.MinPathCoverCycles(graph, solver_options=options)
    else:
        kind = {
            "fewest": flowpaths.MinFlowDecompCycles,
            "least-absolute": flowpaths.kLeastAbsErrorsCycles,
            "path-error": flowpaths.kMinPathErrorCycles,
        }[model]
        solver = kind(graph, "flow", weight_type=int, solver_options=options)
    solver.solve()
    if not solver.is_solved():
        return None
    is_count = model in ("fewest", "cover")
    return len(solver.get_solution()["walks"]) if is_count else round(solver.get_objective_value())


if __name__ == "__main__":
    for each in flowpaths.graphutils.read_graphs(sys.argv[1]):
        found = optimum(each, sys.argv[2], float(sys.argv[3]))
        print("-" if found is None else found, flush=True)
