"""From rated chains to the transcripts that are reported."""

import numpy as np

from flowbatch.assembly.candidates import (
    Candidates,
    chain_keys,
    fitted,
    joined,
    path_keys,
    with_junctions,
)
from flowbatch.assembly.evidence import Evidence, totals
from flowbatch.kernels.assembly.claims import claim_fragments, stretched_paths
from flowbatch.route.solutions import Mask, owners, solutions_of
from flowbatch.tables.columns import ranges


def select(evidence: Evidence, rated: Candidates, min_confidence: float | None) -> Candidates:
    """The transcripts with their final ends, each with its `number` in the gene."""
    rated = rated.with_facts(confidence=rated.facts["confidence"].round(4), number=rated.rank + 1)
    if min_confidence is None:
        chosen = _with_needed(evidence, rated, _is_confident(evidence, rated))
    else:
        chosen = rated.where(rated.facts["confidence"] >= min_confidence)
    return _stretched(evidence, _with_other_ends(evidence, chosen))


def _is_confident(evidence: Evidence, rated: Candidates) -> Mask:
    tuned, gene, whole = evidence.parameters, rated.gene, rated.facts["whole"]
    least = np.where(
        _is_first(evidence, rated), tuned.first_confidence[gene], tuned.min_confidence[gene]
    )
    plain = np.where(rated.rank == 0, tuned.first_plain[gene], tuned.plain_confidence[gene])
    least = np.maximum.reduce(
        [
            np.where(rated.facts["is_calibrated"], least, plain),
            tuned.lone_confidence[gene] * (whole < 1.5),
            tuned.unseen_confidence[gene] * (whole < 0.5),
        ]
    )
    is_guided = rated.facts["is_calibrated"] & (evidence.library["guide_share"][gene] >= 0)
    least *= np.where(is_guided, tuned.guided_share[gene], 1)
    least = np.where(rated.known < 0, least, np.minimum(least, tuned.guide_confidence[gene]))
    return rated.facts["confidence"] >= least


def _is_first(evidence: Evidence, rated: Candidates) -> Mask:
    """Whether no better chain has any of its nodes."""
    nodes, path = evidence.nodes_of(rated.paths)[1], owners(rated.paths.start)
    best = np.full(len(evidence.reads.length), len(rated.gene))
    np.minimum.at(best, nodes, path)
    is_shared = (best[nodes] < path) & (evidence.reads.length[nodes] > 0)
    return totals(path, is_shared, len(rated.gene)) == 0


def _with_needed(evidence: Evidence, rated: Candidates, is_confident: Mask) -> Candidates:
    """The confident chains, and the doubtful ones without which many fragments would be lost.

    The guide's come first, and then those that long reads show whole. For the others, many is
    measured against all fragments that begin between the chain's ends.
    """
    tuned, facts, fragments = evidence.parameters, rated.facts, evidence.reads.fragments
    is_shown = facts["whole"] * evidence.reads.is_long[rated.gene] >= tuned.shown_reads[rated.gene]
    is_shown &= facts["of_best"] >= tuned.shown_share[rated.gene]
    order = np.lexsort((~is_shown, rated.known < 0, ~is_confident, rated.gene))
    found = rated.take(order)
    head, tail = evidence.ends_of(found.paths)
    before = np.append(0, np.cumsum(fragments.number))[fragments.start]
    around, gene = before[tail + 1] - before[head], found.gene
    need = np.where(
        found.known >= 0,
        np.maximum(tuned.guide_fragments[gene], tuned.guide_share[gene] * around),
        np.maximum(tuned.needed_fragments[gene], tuned.needed_share[gene] * around),
    )
    need = np.where(is_shown[order], np.minimum(need, tuned.shown_reads[gene]), need)
    is_stray = found.facts["least_reads"] < tuned.needed_reads[gene] * found.facts["mean_depth"]
    need[(is_stray | (found.facts["least_reads"] < 3)) & (found.known < 0)] = np.inf
    need[is_confident[order]] = 0
    is_taken = claim_fragments(evidence.graphs, evidence.reads, found.paths, need)[0] > 0
    return rated.take(np.sort(order[with_junctions(evidence, found, is_taken)]))


def _with_other_ends(evidence: Evidence, chosen: Candidates) -> Candidates:
    """Where several of the guide's transcripts have one chain, all that the reads tell apart."""
    guide, tuned = evidence.guide, evidence.parameters
    gene, introns = guide.paths.gene, chain_keys(evidence, guide.paths)
    chain = np.unique(np.column_stack([gene, introns]), axis=0, return_inverse=True)[1].ravel()
    members = np.unique([gene, path_keys(guide.paths)], axis=1, return_index=True)[1]
    members = members[np.lexsort((members, chain[members]))]
    sizes = np.bincount(chain[members], minlength=1)
    sizes[chain[introns == 0]] = 1  # Those of one exon were rated apart.
    own = np.append(chain, 0)[chosen.known]
    n_twins = np.where(chosen.known >= 0, sizes[own], 1)
    if not (shared := np.flatnonzero(n_twins > 1)).size:
        return chosen
    known = members[ranges(np.searchsorted(chain[members], own[shared]), n_twins[shared])]
    parent = np.repeat(shared, n_twins[shared])
    twins = chosen.take(parent)._replace(solutions=guide.take(known), known=known)
    parent = np.append(np.flatnonzero(n_twins == 1), parent)
    order = np.argsort(parent, kind="stable")
    found, parent = joined([chosen.where(n_twins == 1), twins]).take(order), parent[order]
    has_twins = np.bincount(twins.gene, minlength=len(evidence.problem)) > 0
    rounds = has_twins * tuned.free_rounds, has_twins * tuned.penalised_rounds
    start, penalty = found.facts["expected"] / n_twins[parent], tuned.penalty * tuned.guide_discount
    fit = fitted(evidence, found, start, penalty[found.gene], *rounds)
    share = (fit["weight"] + 1e-9) / totals(parent, fit["weight"] + 1e-9, len(own))[parent]
    is_kept = fit["loss"] >= tuned.least_loss[found.gene]
    is_kept &= share >= tuned.ends_share[found.gene]
    best = np.lexsort((-share, parent))
    is_kept[best[np.diff(parent[best], prepend=-1) > 0]] = True
    return found.with_facts(expected=found.facts["expected"] * share).where(is_kept)


def _stretched(evidence: Evidence, chosen: Candidates) -> Candidates:
    """Outer exons go on through the depth beside them that no transcript covers or skips."""
    graphs, paths, depth = evidence.graphs, chosen.paths, evidence.nodes["flow"]
    spare = depth * ~np.logical_or(*evidence.layout_of(paths))
    is_junction = evidence.reads.is_junction[evidence.steps_of(paths)]
    is_spliced = totals(owners(paths.start), is_junction, paths.size) > 0
    share = evidence.parameters.stretch_share[chosen.gene] * is_spliced
    least = np.column_stack([share * depth[node] for node in evidence.ends_of(paths)])
    longer = stretched_paths(graphs, evidence.reads, paths, spare, least.ravel())
    return chosen._replace(solutions=solutions_of(longer))
