"""Why a gene's constraints cannot be met."""

import numpy as np

from flowbatch.kernels.constraints import feasibility
from flowbatch.kernels.constraints.feasibility import Findings
from flowbatch.tasks.constraints import Constrained


def explain(reading: Constrained, findings: Findings, gene: int) -> str:
    """Name the place at which a gene's constraints fail, and those that meet there."""
    genes, place = reading.genes, int(findings.place[gene])
    if findings.verdict[gene] == feasibility.NO_PATH:
        return (
            f"no path holds {reading.naming(np.array([place]))}: no edges lead from one of its "
            "rows to the next. Correct or remove it."
        )
    graph, constraints = genes.graph(gene), reading.constraints
    stops = np.arange(*constraints.first[constraints.start[gene : gene + 2]])
    on_edge = findings.verdict[gene] == feasibility.SHORT_EDGE
    ends = [graph.src[place], graph.dst[place]] if on_edge else [place]
    stops, edges = stops[constraints.node[stops] == ends[0]], graph.src == ends[0]
    if on_edge:
        stops = stops[constraints.tied[stops] > 0]
        stops, edges = stops[constraints.node[stops + 1] == ends[1]], edges & (graph.dst == ends[1])
    names = reading.naming(np.searchsorted(constraints.first, stops, side="right") - 1)
    slots = genes.origins.slot[genes.graphs.node_start[gene] + np.array(ends)]
    where = " -> ".join(str(genes.ids[slot]) for slot in slots.tolist())
    load, part = divmod(int(findings.load[gene]), int(findings.divisor[gene]))
    flow, needed = (_number(units, genes.scale[gene]) for units in (graph.flow[edges].sum(), load))
    return (
        f"{'edge' if on_edge else 'node'} {where} has the flow {flow}, but {names} "
        f"need{'s' * (len(stops) == 1)} {'more than ' * (part > 0)}{needed} there. "
        "Remove a constraint, or lower a demand."
    )


def _number(units: int, scale: float) -> str:
    return str(units) if scale == 1 else f"{units / scale:.11g}"
