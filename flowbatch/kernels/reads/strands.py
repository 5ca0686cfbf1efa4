"""Depth without a strand, handed to the strands. It is held in runs, as in `segments.py`."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from flowbatch.kernels.jit import Floats, Ints, Mask, Matrix, hot, kernel
from flowbatch.kernels.reads.layout import UNIT
from flowbatch.kernels.reads.parameters import GraphParameters
from flowbatch.kernels.reads.segments import GUIDED


@kernel
def share_depth(
    position: Ints,
    depth: Matrix,
    arriving: Matrix,
    leaving: Matrix,
    marks: Annotated[NDArray[np.int8], "2d"],
    tuned: GraphParameters,
) -> None:
    """Share it by the flow that reaches it from junctions, and by each strand's own depth.

    The guide gets what those cannot account for, in its exons and in the depth that goes on from
    them. Other depth that only stray reads claim keeps no strand.
    The matrices have a row for each strand.
    """
    size, any_free = len(position), 0
    for run in range(size):
        any_free |= depth[0, run]
    if not any_free:
        return
    carried, claims = np.zeros((3, size), np.float64), np.empty(3)
    is_near = np.zeros((3, size), np.bool_)
    for strand in range(3):
        flows, marked, flowing = (arriving[strand], leaving[strand]), 0, 0
        for run in range(size):
            marked, flowing = marked | marks[strand, run], flowing | flows[0][run]
        for step in (1, -1):
            if marked:
                _spread(position, depth, marks[strand], step, tuned.max_gap, is_near[strand])
            if flowing:
                _carry(position, depth, flows, step, tuned, carried[strand])
    for run in range(size):
        free, whole, is_backed = depth[0, run], 0.0, False
        if not free:
            continue
        for strand in range(3):
            claims[strand] = max(carried[strand, run], depth[strand, run] if strand else 0)
            whole += claims[strand]
            is_backed |= carried[strand, run] > 0
        spare = max(free - tuned.stray_depth / 2 * whole, 0.0)
        is_claimed = is_backed or (marks[0, run] | marks[1, run] | marks[2, run]) & GUIDED != 0
        is_backed |= free <= tuned.stray_depth * whole
        for strand in range(3):
            if marks[strand, run] & GUIDED or (is_near[strand, run] and not is_claimed):
                claims[strand] += UNIT / 16 + spare
                whole, is_backed = whole + UNIT / 16 + spare, True
        if is_backed:
            plus = int(free * claims[1] / whole + 0.5)
            both = int(free * (claims[1] + claims[2]) / whole + 0.5)
            depth[0, run] -= both
            depth[1, run] += plus
            depth[2, run] += both - plus


@hot
def _spread(
    position: Ints, depth: Matrix, marks: NDArray[np.int8], step: int, max_gap: int, is_near: Mask
) -> None:
    """Mark the runs that depth without a wide gap leads to from one strand's guide."""
    is_led = False
    for run in range(len(position) - 1) if step > 0 else range(len(position) - 2, -1, -1):
        is_empty = not depth[0, run] + depth[1, run] + depth[2, run]
        is_led &= not (is_empty and position[run + 1] - position[run] > max_gap)
        is_led |= marks[run] & GUIDED != 0
        is_near[run] |= is_led


@hot
def _carry(
    position: Ints,
    depth: Matrix,
    flows: tuple[Ints, Ints],
    step: int,
    tuned: GraphParameters,
    claims: Floats,
) -> None:
    """Carry one strand's arriving and leaving junctions' flow along the depth, in one direction."""
    arriving, leaving = flows
    carried = least = claim = 0.0
    for run in range(1, len(position) - 1) if step > 0 else range(len(position) - 2, 0, -1):
        gain = arriving[run] if step > 0 else leaving[run + 1]
        loss = leaving[run] if step > 0 else arriving[run + 1]
        if gain or loss:
            is_stray = min(depth[0, run], depth[0, run - step]) > tuned.stray_depth * (gain + loss)
            if not is_stray:
                carried = least = claim = max(claim - loss, max(claim, loss) / 20) + gain
        if not carried:
            continue
        total = depth[0, run] + depth[1, run] + depth[2, run]
        if not total and position[run + 1] - position[run] > tuned.max_gap:
            carried = claim = 0.0
        elif max(total, UNIT / 2) < least:  # What thins out has most likely ended.
            least = max(total, UNIT / 2)
            claim = least * least / carried
        claims[run] = max(claims[run], claim)
