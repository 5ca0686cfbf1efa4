"""Print how many paths flowpaths needs for each graph of a file, or `-` where it gives up.

python flowpaths_fewest.py FILE SECONDS_FOR_A_GRAPH
"""

import sys

import flowpaths

if __name__ == "__main__":
    for graph in flowpaths.graphutils.read_graphs(sys.argv[1]):
        options = {"threads": 1, "time_limit": float(sys.argv[2])}
        model = flowpaths.MinFlowDecomp(graph, "flow", weight_type=int, solver_options=options)
        model.solve()
        print(len(model.get_solution()["paths"]) if model.is_solved() else "-", flush=True)
