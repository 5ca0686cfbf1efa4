"""Print how many paths flowpaths needs for each graph and its `subpaths`, or `-` where it gives up.

python flowpaths_subpaths.py FILE SECONDS_FOR_A_GRAPH
"""

import re
import sys
from itertools import pairwise
from pathlib import Path

import flowpaths
import networkx

if __name__ == "__main__":
    for text in re.split(r"(?m)^#.*\n.*\n", Path(sys.argv[1]).read_text())[1:]:
        edges, _, reads = text.partition("subpaths\n")
        graph = networkx.DiGraph()
        for src, dst, flow in map(str.split, edges.splitlines()):
            graph.add_edge(src, dst, flow=float(flow))
        model = flowpaths.MinFlowDecomp(
            graph,
            "flow",
            weight_type=int,
            subpath_constraints=[list(pairwise(read.split()[:-1])) for read in reads.splitlines()],
            solver_options={"threads": 1, "time_limit": float(sys.argv[2])},
        )
        model.solve()
        print(len(model.get_solution()["paths"]) if model.is_solved() else "-", flush=True)
