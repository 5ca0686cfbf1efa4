"""The stack of the exact search: each frame is a flow graph whose flows may hold unknowns."""

from typing import NamedTuple

import numpy as np

from flowbatch.kernels.arrays import filled, scramble
from flowbatch.kernels.jit import Ints, hot, inner

MAX_UNKNOWNS = 8

SRC, DST, ROUTE, MASK, FORKS, BARRED, ERROR, VALUE, TERM = range(9)
"""The columns of an edge. Its flow is VALUE ± ERROR plus, for each unknown u, u times TERM + u.

MASK has a bit for each constraint that a path along the edge can still meet. At the node in hand,
an edge that FORKS goes on along two or more, and edges that share a bit of BARRED do not join.
"""
EDGE_COLUMNS = TERM + MAX_UNKNOWNS

FIRST, END, JOINS, DIVISOR, WHOLE, UNKNOWNS, NODE, BARS, LOW = range(9)
HIGH = LOW + MAX_UNKNOWNS
KIND, SUBJECT, OPTION, SPARE, SLOT, KEY, FOUND = range(HIGH + MAX_UNKNOWNS, HIGH + MAX_UNKNOWNS + 7)
"""The columns of a frame: first the state, which a child inherits, then the choice in hand.

Its edges are the rows FIRST to END. Flows are in units over DIVISOR. UNKNOWNS has a bit for each
unknown in use, which lies between LOW + u and HIGH + u, and is an integer if WHOLE. NODE is the
node in hand, or 0.
"""

STEPS, GAPS, SINK, LIMIT, SOLUTIONS, LISTING = range(6)
"""The places of `Stack.tally`. GAPS is set once a branch is left out for lack of room."""


class Stack(NamedTuple):
    """The search's memory."""

    edge: Ints
    frame: Ints
    joins: Ints
    demand: Ints
    """Each constraint's least weight; 0 for any weight."""
    memo: Ints
    """Rows of a key and a number: for a state that failed, how many paths were too few."""
    tally: Ints


@inner
def new_stack(n_rows: int, depth: int) -> Stack:
    """Room for a search. Only what it touches takes up memory."""
    joins = np.empty((n_rows, 2), np.int64)
    edge, frame = np.empty((n_rows, EDGE_COLUMNS), np.int64), np.empty((depth, FOUND + 1), np.int64)
    return Stack(edge, frame, joins, filled(0, 0), joins, filled(0, 0))


@inner
def reset(stack: Stack, n_slots: int, demand: Ints) -> Stack:
    """The same room for another gene, with a memo whose size is a power of two."""
    memo = np.empty((n_slots, 2), np.int64)
    for slot in range(n_slots):
        memo[slot, 0] = memo[slot, 1] = 0
    return Stack(stack.edge, stack.frame, stack.joins, demand, memo, filled(6, 0))


@hot
def copy_edge(edge: Ints, target: int, source: int) -> None:
    """Copy a row."""
    for column in range(EDGE_COLUMNS):
        edge[target, column] = edge[source, column]


@hot
def push(stack: Stack, depth: int) -> int:
    """Copy a frame to the next, and give how far its rows moved."""
    frame = stack.frame
    for column in range(KIND):
        frame[depth + 1, column] = frame[depth, column]
    shift = frame[depth, END] - frame[depth, FIRST]
    for row in range(frame[depth, FIRST], frame[depth, END]):
        copy_edge(stack.edge, row + shift, row)
    frame[depth + 1, FIRST] += shift
    frame[depth + 1, END] += shift
    stack.tally[STEPS] += 4 * shift
    return shift


@hot
def remove_edge(stack: Stack, depth: int, row: int) -> None:
    """Put the last edge in this one's place."""
    stack.frame[depth, END] -= 1
    copy_edge(stack.edge, row, stack.frame[depth, END])


@hot
def is_known(edge: Ints, row: int) -> bool:
    """Whether a flow holds no unknown."""
    terms = 0
    for column in range(TERM, EDGE_COLUMNS):
        terms |= edge[row, column]
    return terms == 0


@hot
def fingerprint(stack: Stack, depth: int) -> tuple[int, int, int]:
    """Two independent hashes of what remains to be solved, and the count of paths left out of it.

    Those are the finished paths that have a known weight and bear on no constraint.
    """
    edge, frame = stack.edge, stack.frame
    slot = scramble(frame[depth, NODE] + (frame[depth, DIVISOR] << 24)) + frame[depth, WHOLE]
    for unknown in range(MAX_UNKNOWNS):
        if frame[depth, UNKNOWNS] >> unknown & 1:
            slot = scramble(
                scramble(slot + frame[depth, LOW + unknown]) + frame[depth, HIGH + unknown]
            )
    key, finished = scramble(slot), 0
    for row in range(frame[depth, FIRST], frame[depth, END]):
        known = not frame[depth, UNKNOWNS] or is_known(edge, row)
        if known and edge[row, DST] - edge[row, SRC] == stack.tally[SINK] and not edge[row, MASK]:
            finished += 1
            continue
        bits = scramble(edge[row, SRC] << 32 | edge[row, DST] << 1 | edge[row, FORKS])
        bits = scramble(bits + edge[row, VALUE])
        if edge[row, MASK] or edge[row, BARRED] or edge[row, ERROR] or not known:
            for column in range(MASK, EDGE_COLUMNS):
                bits = scramble(bits + edge[row, column])
        slot, key = slot + bits, key + scramble(bits)
    return slot & len(stack.memo) - 1, key | 1, finished
