"""Print flowpaths' objective for each graph of a file, and whether it proved it; `-` for none.

python noise_flowpaths.py FILE correct|least-absolute|path-error SECONDS_FOR_A_GRAPH
"""

import sys

import flowpaths

MODELS = {"least-absolute": flowpaths.kLeastAbsErrors, "path-error": flowpaths.kMinPathError}


def best_so_far(model: flowpaths.AbstractPathModelDAG) -> int | str:
    """The objective of a model that ran out of time."""
    try:
        return round(model.get_incumbent_objective_value())
    except Exception:  # The type that flowpaths raises when it has no solution.
        return "-"


if __name__ == "__main__":
    noise, options = sys.argv[2], {"threads": 1, "time_limit": float(sys.argv[3])}
    for graph in flowpaths.graphutils.read_graphs(sys.argv[1]):
        if noise == "correct":
            model = flowpaths.MinErrorFlow(graph, "flow", weight_type=int, solver_options=options)
        else:
            model = MODELS[noise](graph, "flow", k=None, weight_type=int, solver_options=options)
        model.solve()
        if model.is_solved():
            print(round(model.get_objective_value()), "optimal", flush=True)
        else:
            print(best_so_far(model), "open", flush=True)
