"""The depth of each strand along the axis, held only where it changes."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from flowbatch.kernels.jit import Floats, Ints
from flowbatch.kernels.reads.layout import UNIT
from flowbatch.kernels.reads.segments import Track
from flowbatch.reads.axis import added_up, distinct, index_in

LEAST_FLOW = 0.25
"""The flow of an edge or an end that no read shows, as in a bridged gap."""


class Depth(NamedTuple):
    """Where the depth changes, and by how many units on each strand."""

    position: Ints
    changes: Ints


def add_depths(pieces: Iterable[Depth]) -> Depth:
    """The depth of several pieces as one."""
    return added_up(pieces, _added)


def _added(pieces: list[Depth]) -> Depth:
    position = distinct(np.concatenate([piece.position for piece in pieces]))
    changes = np.zeros((3, len(position)), np.int64)
    for piece in pieces:
        changes[:, np.searchsorted(position, piece.position)] += piece.changes
    return Depth(position, changes)


def with_positions(depth: Depth, wanted: list[Ints]) -> tuple[Ints, Ints]:
    """The positions with the wanted ones among them, and each strand's depth from each on."""
    missing = distinct(np.concatenate(wanted))
    missing = missing[index_in(depth.position, missing) < 0]
    places = np.searchsorted(depth.position, missing)
    changes = np.ascontiguousarray(np.insert(depth.changes, places, 0, axis=1))
    return np.insert(depth.position, places, missing), np.cumsum(changes, axis=1, out=changes)


def mean_depth(track: Track, start: Ints, end: Ints) -> Floats:
    """The mean depth of each span, in reads."""
    areas = []
    for at in (start, end):
        run = np.maximum(np.searchsorted(track.position, at, "right") - 1, 0)
        areas.append(track.area[run] + track.depth[run] * (at - track.position[run]))
    return (areas[1] - areas[0]) / (end - start) / UNIT
