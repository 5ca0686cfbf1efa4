"""What the trees know of each candidate. `features.toml` declares every name."""

from typing import NamedTuple

import numpy as np

from flowbatch.assembly.candidates import Candidates
from flowbatch.assembly.confidence.model import Features
from flowbatch.assembly.evidence import FLOW_SCALE, OUTSIDE, Evidence, totals
from flowbatch.kernels.assembly import support
from flowbatch.kernels.jit import Floats, Ints
from flowbatch.route.solutions import Mask, offsets_of, owners

_OF_FIT = ("weight", "free_weight", "count", "loss", "pull", "own_ends")
NEAR_SITE = 40
"""Splice sites within so many bases may be each other's misalignments."""


class _Steps(NamedTuple):
    """Some of the steps of each path."""

    places: Ints
    """Among the steps of all paths."""
    edge: Ints
    start: Ints
    path: Ints
    sizes: Ints

    def _each(self, how: np.ufunc, values: Floats) -> Floats:
        found, has_any = np.full(len(self.sizes), np.nan), self.sizes > 0
        found[has_any] = how.reduceat(values, self.start[:-1][has_any])
        return found

    def least(self, values: Floats) -> Floats:
        """The least of each path's values, of which there is one for each step."""
        return self._each(np.fmin, values)

    def most(self, values: Floats) -> Floats:
        """The largest."""
        return self._each(np.fmax, values)

    def total(self, values: np.ndarray) -> Floats:
        """Their sum."""
        return self._each(np.add, 1.0 * values)


class Graph:
    """What the features need of a batch's edges and nodes, both numbered within the batch."""

    def __init__(self, evidence: Evidence) -> None:
        problem, graphs = evidence.problem, evidence.graphs
        self.problem, self.edges, self.nodes = problem, evidence.edges, evidence.nodes
        self.gene, self.node_gene = owners(graphs.edge_start), owners(graphs.node_start)
        base = graphs.node_start[self.gene]
        self.src, self.dst = base + graphs.src, base + graphs.dst
        self.flow, self.depth = graphs.flow / FLOW_SCALE, self.nodes["flow"]
        self.length, self.is_junction = evidence.reads.length, evidence.reads.is_junction > 0
        self.is_inner = self.length[self.src] * self.length[self.dst] > 0
        self.leaving = self.at(self.src, self.flow * self.is_junction)
        self.arriving = self.at(self.dst, self.flow * self.is_junction)
        self.outflow, self.inflow = self.at(self.src, self.flow), self.at(self.dst, self.flow)
        units = graphs.flow * self.is_junction
        over = self.at(self.src + 1, units) - self.at(self.dst, units)
        self.spanning = np.cumsum(over.astype(np.int64)) / FLOW_SCALE
        self.peak = np.zeros(len(problem))
        np.maximum.at(self.peak, self.gene, self.flow * self.is_junction)

    def at(self, node: Ints, values: Floats | Ints) -> Floats:
        """The sum of the edges' values at each node."""
        return totals(node, values, len(self.length))

    def shadows(self, flow: Floats, is_donor: bool) -> tuple[Floats, Floats]:
        """For each splice site, the flow of a stronger one nearby as a multiple, and how near."""
        sites, ends = np.flatnonzero(flow), np.cumsum(self.length)
        at = (ends if is_donor else ends - self.length)[sites]
        place = (self.nodes["start"] + self.nodes["end"])[sites] / 2
        ratio, distance = np.zeros(len(flow)), np.full(len(flow), np.nan)
        for shift in (1, 2, -1, -2):
            other = np.clip(np.arange(len(sites)) + shift, 0, len(sites) - 1)
            apart = abs(at[other] - at)
            is_near = (apart <= NEAR_SITE) & (self.node_gene[sites[other]] == self.node_gene[sites])
            lengths = self.length[sites] + self.length[sites[other]]
            is_near &= abs(place[other] - place) <= apart + lengths
            times = np.where(is_near & (apart > 0), flow[sites[other]] / flow[sites], 0)
            distance[sites] = np.where(times > np.maximum(ratio[sites], 1), apart, distance[sites])
            ratio[sites] = np.maximum(ratio[sites], times)
        return ratio, distance


class Chains:
    """Candidates on a batch's graphs, the best of each gene first."""

    def __init__(self, evidence: Evidence, found: Candidates) -> None:
        graph = self.graph = Graph(evidence)
        self.evidence, self.found, self.paths = evidence, found, found.paths
        self.first = found.first(len(graph.problem))
        edge, start = evidence.steps_of(self.paths), self.paths.start
        self.steps = _Steps(np.arange(len(edge)), edge, start, owners(start), np.diff(start))
        self.junctions = self._where(graph.is_junction[edge])
        self.adjacent = self._where((graph.is_inner & ~graph.is_junction)[edge])
        self.bases = offsets_of(graph.length[graph.dst[edge]])
        """Before each step, in all paths."""
        self.length = np.diff(self.bases[start])
        is_spliced, places = self.junctions.sizes > 0, np.append(self.junctions.places, 0)
        self.first_exon_end = np.where(is_spliced, places[self.junctions.start[:-1]], start[1:] - 1)
        self.last_exon = np.where(is_spliced, places[self.junctions.start[1:] - 1], start[:-1])

    def _where(self, chosen: Mask) -> _Steps:
        places = np.flatnonzero(chosen)
        start, steps = np.searchsorted(places, self.steps.start), self.steps
        return _Steps(places, steps.edge[places], start, steps.path[places], np.diff(start))

    def own_features(self) -> Features:
        """Those that do not depend on the gene's other candidates."""
        ends = self._of_end(0) | self._of_end(1)
        return self._of_gene() | self._of_junctions() | self._of_exons() | ends

    def _of_gene(self) -> Features:
        graph, evidence, gene = self.graph, self.evidence, self.found.gene
        n_junctions = totals(graph.gene, graph.is_junction, len(graph.problem))
        has_guide = totals(graph.gene, graph.edges["in_guide"] > 0, len(graph.problem)) > 0
        has_guide[evidence.guide.paths.gene] = True
        return {
            **{name: values[gene] for name, values in evidence.library.items()},
            "gene_peak": graph.peak[gene],
            "gene_junctions": n_junctions[gene],
            "share_of_junctions": self.junctions.sizes / np.maximum(n_junctions[gene], 1),
            "in_guide": np.where(has_guide[gene], self.found.known >= 0, np.nan),
            "length": self.length,
            "n_junctions": self.junctions.sizes,
        }

    def _of_junctions(self) -> Features:
        graph, steps, edge = self.graph, self.junctions, self.junctions.edge
        src, dst, flow, nodes = graph.src, graph.dst, np.maximum(graph.flow, 1e-3), graph.nodes
        share = flow / np.maximum(graph.outflow[src], graph.inflow[dst]).clip(1e-3)
        site_share = flow / np.minimum(graph.leaving[src], graph.arriving[dst]).clip(1e-3)
        site = np.minimum(graph.leaving[src], graph.arriving[dst])
        site = site / (site + np.minimum(graph.spanning[src], graph.spanning[dst])).clip(1e-3)
        start, end, every = nodes["start"], nodes["end"], self.steps.edge
        intron = np.maximum(start[dst] - end[src], start[src] - end[dst])
        donor, donor_at = graph.shadows(graph.leaving, True)
        acceptor, acceptor_at = graph.shadows(graph.arriving, False)
        shadow_at = np.fmin(donor_at[src], acceptor_at[dst])
        least, mean = steps.least(flow[edge]), steps.total(np.log(flow)[edge]) / steps.sizes
        clean, size = np.nan_to_num(graph.edges["clean"]), len(graph.problem)
        reads = flow * graph.is_junction
        usual = totals(graph.gene, clean * reads, size) / totals(graph.gene, reads, size)
        clean_score = (clean - usual[graph.gene]) * np.sqrt(np.minimum(flow, 100))
        choice = np.log(flow / graph.outflow[src].clip(1e-3)) * graph.is_inner
        leak = (graph.outflow[src] - graph.flow) * (graph.length[src] > 0)
        return {
            "least_reads": least,
            "mean_reads": mean,
            "least_of_mean": np.log(least) - mean,
            "least_of_peak": least / graph.peak[self.found.gene],
            "n_single_reads": steps.total(flow[edge] < 1.5),
            "least_share": steps.least(share[edge]),
            "least_site_share": steps.least(site_share[edge]),
            "least_site_use": steps.least(site[edge]),
            "n_minor_junctions": steps.total(share[edge] < 0.4),
            "choices": self.steps.total(choice[every]),
            "excess": 1 - self.steps.total(leak[every]) / self.steps.most(flow[every]),
            "shadow": steps.most(np.maximum(donor[src], acceptor[dst])[edge]),
            "shadow_distance": steps.least(shadow_at[edge]),
            "shadow_frame": steps.most(np.minimum(shadow_at % 3, 1)[edge]),
            "longest_intron": steps.most(intron[edge]),
            "shortest_intron": steps.least(intron[edge]),
            "least_anchor": steps.least(graph.edges["anchor"][edge]),
            "most_multi": steps.most(graph.edges["multi"][edge]),
            "least_multi": steps.least(graph.edges["multi"][edge]),
            "least_clean": steps.least(graph.edges["clean"][edge]),
            "clean_score": steps.least(clean_score[edge]),
            "n_uncanonical": steps.total(graph.edges["canonical"][edge] == 0),
            "guide_junctions": steps.total(graph.edges["in_guide"][edge]) / steps.sizes,
        }

    def _of_exons(self) -> Features:
        graph, steps, adjacent = self.graph, self.steps, self.adjacent
        node, src, dst = graph.dst[steps.edge], graph.src, graph.dst
        depth, length = np.where(graph.length > 0, graph.depth, np.nan), graph.length

        def along(values: Floats) -> Floats:
            return steps.total(np.nan_to_num(values * length)[node])

        mean = along(graph.depth) / self.length
        past_site = np.maximum(graph.leaving[src], graph.arriving[dst])
        unspliced = graph.flow / (graph.flow + past_site)
        is_between = np.roll(graph.leaving, 1) * np.roll(graph.arriving, -1) > 0
        is_intron = (graph.spanning > 0) & is_between
        is_intron &= graph.leaving + graph.arriving == 0
        retained = np.where(is_intron, depth / graph.spanning.clip(1e-3), np.nan)
        junctions = self.junctions
        is_inner = np.diff(junctions.path, append=-1) == 0
        exon = np.where(is_inner, np.diff(self.bases[junctions.places], append=0), np.nan)
        thin = np.where(graph.spanning > graph.depth, length, 0)
        return {
            "mean_depth": mean,
            "least_depth": steps.least(depth[node]),
            "depth_range": steps.least(depth[node]) / steps.most(depth[node]),
            "least_covered": steps.least(graph.nodes["covered"][node]),
            "uncovered": along(1 - graph.nodes["covered"]),
            "antisense": along(graph.nodes["antisense"]) / self.length / mean,
            "exon_multi": along(graph.nodes["multi"]) / self.length,
            "least_adjacent": adjacent.least(graph.flow[adjacent.edge]),
            "least_unspliced": adjacent.least(unspliced[adjacent.edge]),
            "n_past_sites": adjacent.total((past_site > graph.flow)[adjacent.edge]),
            "least_retained": steps.least(retained[node]),
            "longest_retained": steps.most(np.where(is_intron, length, np.nan)[node]),
            "intronic_bases": steps.total(thin[node]),
            "shortest_exon": junctions.least(exon),
            "longest_exon": junctions.most(exon),
        }

    def _of_end(self, is_3p: int) -> Features:
        """The outer exon on one side. `outer` junctions lead beyond it, and `inner` ones back."""
        graph, start, every = self.graph, self.steps.start, self.steps.edge
        low, high = (self.last_exon, start[1:] - 1) if is_3p else (start[:-1], self.first_exon_end)
        end, junction = (every[high], every[low]) if is_3p else (every[low], every[high])
        near, far = (graph.src, graph.dst) if is_3p else (graph.dst, graph.src)
        node, site = near[end], far[junction]
        outer, inner = (graph.leaving, graph.arriving) if is_3p else (graph.arriving, graph.leaving)
        places, path = self.steps.places, self.steps.path
        exon = self._where((places >= low[path]) & (places < high[path]))
        nodes, length = graph.dst[exon.edge], self.bases[high] - self.bases[low]
        depth = exon.total((graph.depth * graph.length)[nodes]) / length
        reads, beyond = graph.flow[junction], exon.total(outer[nodes])
        tip = self.bases[high if is_3p else low]
        before = np.abs(self.bases[exon.places + 1 - is_3p] - tip[exon.path])
        before = np.where(outer[nodes] > 0, np.abs(before - graph.length[nodes]), np.nan)
        outermost, innermost = ("flow_3p", "flow_5p") if is_3p else ("flow_5p", "flow_3p")
        read_ends = graph.nodes["read_ends" if is_3p else "read_starts"]
        outside = exon.total(graph.nodes[OUTSIDE[is_3p]][nodes])
        rest = np.cumsum(graph.length)
        rim = graph.problem.graphs.node_start[self.found.gene + is_3p] - is_3p
        features = {
            "kind": graph.edges["kind"][end],
            "in_guide": graph.edges["in_guide"][end],
            "flow": graph.flow[end],
            "share": graph.flow[end] / (graph.outflow if is_3p else graph.inflow)[node],
            "exon": length,
            "node": graph.length[node],
            "depth": depth,
            "depth_of_reads": depth / reads,
            "node_of_reads": graph.depth[node] / reads,
            "slope": (graph.nodes[outermost][node] + 0.5) / (graph.nodes[innermost][site] + 0.5),
            "edge_depth": graph.nodes[outermost][node],
            "reads": reads,
            "reads_of_peak": reads / graph.peak[self.found.gene],
            "site_share": reads / inner[site],
            "anchor": graph.edges["anchor"][junction],
            "onward": beyond / reads,
            "onward_reads": beyond,
            "overhang": exon.least(before),
            "spanning": graph.spanning[node] / graph.depth[node],
            "outside": outside,
            "outside_of_depth": outside / depth,
            "read_ends": read_ends[node],
            "read_end_share": read_ends[node] / graph.depth[node],
            "rest": np.abs(rest[node] - rest[rim] - graph.length[node] * (1 - is_3p)),
        }
        return {f"{('start', 'end')[is_3p]}_{name}": values for name, values in features.items()}

    def rival_features(self, prior: Floats) -> Features:
        """Those of the fit, and of what sets a candidate apart from those that are trusted."""
        graph, facts, gene = self.graph, self.found.facts, self.found.gene
        weight, problem = facts["weight"], graph.problem
        total, best = totals(gene, weight, len(problem)), np.zeros(len(problem))
        np.maximum.at(best, gene, weight)
        features = {name: facts[name] for name in _OF_FIT} | {
            "kept": weight / facts["free_weight"],
            "share": weight / total[gene],
            "free_share": facts["free_weight"] / total[gene],
            "of_best": weight / best[gene],
            "rank": self.found.rank,
            "gene_prior": totals(gene, prior, len(problem))[gene] - prior,
        }
        return features | self._of_loads(prior) | self._of_fragments(prior) | self._of_kin(prior)

    def _of_loads(self, prior: Floats) -> Features:
        graph, steps, weight = self.graph, self.steps, self.found.facts["weight"]
        size, graphs = len(graph.flow), graph.problem.graphs
        load = totals(steps.edge, weight[steps.path], size)
        trusted = totals(steps.edge, prior[steps.path], size)
        left = support.left_over(graphs, self.paths, prior)
        features: Features = {}
        for name, some in (("junction", self.junctions), ("adjacent", self.adjacent)):
            flow, own = graph.flow[some.edge], weight[some.path] / load[some.edge].clip(1e-9)
            new = left[some.places]
            features |= {
                f"{name}_owned": some.most(own),
                f"{name}_owned_reads": some.most(own * flow),
                f"{name}_rivals": some.least(trusted[some.edge] - prior[some.path]),
                f"{name}_new": some.most(new),
                f"{name}_n_new": some.total(new),
                f"{name}_new_reads": some.most(new * flow),
                f"{name}_overload": some.most((load[some.edge] + 1) / (flow + 1)),
                f"{name}_weight_of_least": weight / some.least(flow),
            }
        for name, place in (("start", steps.start[:-1]), ("end", steps.start[1:] - 1)):
            edge = steps.edge[place]
            features |= {
                f"{name}_owned": weight / load[edge].clip(1e-9),
                f"{name}_rivals": trusted[edge] - prior,
                f"{name}_new": left[place],
                f"{name}_flow_of_weight": graph.flow[edge] / weight,
            }
        for name, place in (("start", self.first_exon_end), ("end", self.last_exon)):
            features[f"{name}_junction_owned"] = weight / load[steps.edge[place]].clip(1e-9)
        return features

    def _of_fragments(self, prior: Floats) -> Features:
        graph, junctions, reads = self.graph, self.junctions, self.evidence.reads
        graphs = graph.problem.graphs
        steps, sums = support.fragment_support(graphs, reads, self.paths, self.first, prior)
        fitting, linked, new = steps[junctions.places].T
        flow, weight = graph.flow[junctions.edge], self.found.facts["weight"][junctions.path]
        is_inferred = graph.edges["inferred"][junctions.edge] > 0  # Its own chance speaks for it.
        fitting = np.where(is_inferred, flow, fitting)
        is_inner = (np.diff(junctions.path, prepend=-1) == 0) & ~is_inferred
        is_inner &= ~np.roll(is_inferred, 1)
        exon, gene = np.diff(self.bases[junctions.places], prepend=0), graph.gene[junctions.edge]
        reach = np.where(reads.is_long[gene], 1.0, np.clip(1 - exon / reads.span[gene], 0, 1))
        fewer = np.minimum(flow, np.roll(flow, 1))
        linked = np.where(is_inner & (reach > 0.1), linked, np.inf)
        return {
            "least_fitting": junctions.least(fitting),
            "least_fitting_share": junctions.least(fitting / flow),
            "least_linked": junctions.least(linked),
            "linked_of_reads": junctions.least((linked + 0.5) / (fewer * reach + 0.5)),
            "linked_of_weight": junctions.least((linked + 0.5) / (weight * reach + 0.5)),
            "n_unlinked": junctions.total(linked == 0),
            "most_new_across": self.steps.most(steps[:, support.NEW]),
            "most_new_spliced": junctions.most(new),
            "fitting": sums[:, support.FITTING],
            "new": sums[:, support.NEW],
            "new_share": sums[:, support.NEW] / sums[:, support.FITTING],
            "whole": sums[:, support.WHOLE],
            "whole_share": sums[:, support.WHOLE] / sums[:, support.FITTING],
            "whole_of_count": sums[:, support.WHOLE] / self.found.facts["count"],
            "from_start": sums[:, support.FROM_START],
            "to_end": sums[:, support.TO_END],
            "from_start_share": sums[:, support.FROM_START] / sums[:, support.WHOLE],
            "to_end_share": sums[:, support.TO_END] / sums[:, support.WHOLE],
        }

    def _of_kin(self, prior: Floats) -> Features:
        junctions, weight = self.junctions, self.found.facts["weight"]
        inner = self.bases[self.last_exon] - self.bases[self.first_exon_end]
        kin = support.kinship(junctions.start, junctions.edge, inner, self.first, weight, prior)
        return {
            "in_trusted": kin[:, support.IN_TRUSTED],
            "in_heavier": kin[:, support.IN_HEAVIER] / weight,
            "holds_trusted": kin[:, support.HOLDS_TRUSTED],
            "nearest": kin[:, support.NEAREST],
            "of_nearest": weight / kin[:, support.NEAREST_WEIGHT],
            "frame": kin[:, support.FRAME],
            "one_off": kin[:, support.ONE_OFF],
        }
