"""Splice sites moved onto their stronger neighbours, and nodes grouped into genes."""

from flowbatch.kernels.arrays import filled, root_of
from flowbatch.kernels.jit import Floats, Ints, kernel

SHORT_REACH, LONG_REACH = 8, 12
SHORT_SHARE, LONG_SHARE = 0.01, 0.15
"""A site moves onto one within reach, if it has at most this share of that one's reads."""


@kernel
def snap_sites(
    position: Ints, reads: Ints, clean: Ints, rank: Ints, order: Ints, is_long: bool
) -> Ints:
    """For each of the ascending sites, the site that it is a misalignment of, or itself.

    `rank` is 3 for a site of the guide, 2 for a canonical one, 1 where the motif is unknown and 0
    otherwise. `order` has the best sites first, and only those that have stayed take in others.
    """
    target, reach = filled(len(position), -1), LONG_REACH if is_long else SHORT_REACH
    share = LONG_SHARE if is_long else SHORT_SHARE
    for site in order:
        best, low = site, site
        while low and position[site] - position[low - 1] <= 2 * reach:
            low -= 1
        for other in range(low, len(position)):
            distance = position[other] - position[site]
            if distance > 2 * reach or rank[site] == 3:
                break
            if target[other] != other:
                continue
            is_rough = 3 * clean[site] * reads[other] < clean[other] * reads[site]
            is_weak = reads[site] <= share * reads[other] or (is_long and reads[site] == 1)
            if is_long and 3 * clean[site] * reads[other] >= 2 * clean[other] * reads[site]:
                # As cleanly aligned as its neighbour, it needs fewer reads to be believed.
                enough, part = (3, share / 4) if rank[site] == 2 else (10, share / 2)
                is_weak = is_weak and (reads[site] < enough or reads[site] <= part * reads[other])
            is_worse = rank[site] == 0 and rank[other] > 0
            if not is_long:
                moves = abs(distance) <= reach and (
                    is_weak or (is_worse and reads[site] < reads[other])
                )
            elif abs(distance) <= reach:
                is_unlisted = rank[other] == 3 and rank[site] < 2
                is_unlisted = is_unlisted and reads[site] <= max(reads[other], 10)
                moves = is_weak or is_worse or is_rough or is_unlisted
            else:
                moves = is_weak and (is_rough or is_worse)
            if moves and (best == site or abs(distance) < abs(position[best] - position[site])):
                best = other
        target[site] = best
    return target


@kernel
def group_nodes(depth: Floats, left: Ints, right: Ints, strength: Floats) -> Ints:
    """The first node of each node's gene. Edges come strongest first.

    An edge joins two groups unless both have a node that is deeper than its strength.
    """
    root, peak = filled(len(depth), 0), depth.copy()
    for node in range(len(depth)):
        root[node] = node
    for edge in range(len(left)):
        one, two = root_of(root, left[edge]), root_of(root, right[edge])
        if strength[edge] >= min(peak[one], peak[two]):
            root[max(one, two)] = min(one, two)
            peak[min(one, two)] = max(peak[one], peak[two])
    for node in range(len(depth)):
        root[node] = root[root[node]]
    return root
