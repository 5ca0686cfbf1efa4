"""The linear system that the search carries: equations are solved, and every flow stays positive.

Unknowns only ever change by steps that map the integers onto themselves, so the system keeps
exactly its integer solutions. Where a number would overflow, the branch is recorded as a gap.
"""

from flowbatch.kernels.fewest.states import (
    DIVISOR,
    EDGE_COLUMNS,
    END,
    ERROR,
    FIRST,
    GAPS,
    HIGH,
    LOW,
    MASK,
    MAX_UNKNOWNS,
    STEPS,
    TERM,
    UNKNOWNS,
    VALUE,
    WHOLE,
    Stack,
)
from flowbatch.kernels.jit import Ints, hot

MAX_VALUE = 1 << 48
_MAX_TERM = 16
_MAX_DIVISOR = 1 << 12
_ROUNDS = 6


@hot
def add_flow(edge: Ints, target: int, source: int, factor: int) -> None:
    """Add a multiple of one flow to another."""
    edge[target, ERROR] += edge[source, ERROR]
    for column in range(VALUE, EDGE_COLUMNS):
        edge[target, column] += factor * edge[source, column]


@hot
def _fits(stack: Stack, depth: int, end: int) -> bool:
    """Whether the numbers leave room for one more step."""
    edge, frame, fits = stack.edge, stack.frame, stack.frame[depth, DIVISOR] <= _MAX_DIVISOR
    for row in range(frame[depth, FIRST], end):
        fits &= abs(edge[row, VALUE]) + edge[row, ERROR] <= MAX_VALUE
        for column in range(TERM, EDGE_COLUMNS):
            fits &= abs(edge[row, column]) <= _MAX_TERM
    for column in range(LOW, HIGH + MAX_UNKNOWNS):
        fits &= abs(frame[depth, column]) <= MAX_VALUE
    stack.tally[GAPS] |= not fits
    return fits


@hot
def refine(stack: Stack, depth: int, end: int, factor: int) -> None:
    """Count in units that are `factor` times finer."""
    for row in range(stack.frame[depth, FIRST], end):
        stack.edge[row, VALUE] *= factor
        stack.edge[row, ERROR] *= factor
    for column in range(LOW, HIGH + MAX_UNKNOWNS):
        stack.frame[depth, column] *= factor
    stack.frame[depth, DIVISOR] *= factor


@hot
def _fix(stack: Stack, depth: int, unknown: int, value: int, error: int) -> None:
    """Put a number in place of an unknown."""
    edge, frame = stack.edge, stack.frame
    for row in range(frame[depth, FIRST], frame[depth, END]):
        edge[row, VALUE] += edge[row, TERM + unknown] * value
        edge[row, ERROR] += abs(edge[row, TERM + unknown]) * error
        edge[row, TERM + unknown] = 0
    frame[depth, UNKNOWNS] &= ~(1 << unknown)
    frame[depth, LOW + unknown] = frame[depth, HIGH + unknown] = 0


@hot
def solve_for_zero(stack: Stack, depth: int) -> bool:
    """Make the flow in the row after the frame's last 0, by Euclid's algorithm on its terms."""
    edge, frame, equation = stack.edge, stack.frame, stack.frame[depth, END]
    while _fits(stack, depth, equation + 1):
        pivot, other = -1, -1
        for unknown in range(MAX_UNKNOWNS):
            size = abs(edge[equation, TERM + unknown])
            if size and (pivot < 0 or size < abs(edge[equation, TERM + pivot])):
                pivot, other = unknown, pivot
            elif size:
                other = unknown
        if pivot < 0:
            return abs(edge[equation, VALUE]) <= edge[equation, ERROR]
        term = edge[equation, TERM + pivot]
        if other >= 0:  # The pivot now stands for itself plus `times` the other.
            times = edge[equation, TERM + other] // term
            for row in range(frame[depth, FIRST], equation + 1):
                edge[row, TERM + other] -= times * edge[row, TERM + pivot]
            low, high = times * frame[depth, LOW + other], times * frame[depth, HIGH + other]
            frame[depth, LOW + pivot] += min(low, high)
            frame[depth, HIGH + pivot] += max(low, high)
        elif edge[equation, VALUE] % term == 0:
            value, error = -edge[equation, VALUE] // term, -(-edge[equation, ERROR] // abs(term))
            if not frame[depth, LOW + pivot] - error <= value <= frame[depth, HIGH + pivot] + error:
                return False
            _fix(stack, depth, pivot, value, error)
            return _fits(stack, depth, equation)
        elif frame[depth, WHOLE]:
            return False
        else:
            refine(stack, depth, equation + 1, abs(term))
    return False


@hot
def _narrow(stack: Stack, depth: int, row: int, strict: bool) -> int:
    """Narrow the unknowns so that a flow is above 0, or else at least 0.

    Gives -1 if it cannot be, 1 if a range changed, and else 0.
    """
    edge, frame = stack.edge, stack.frame
    most = edge[row, VALUE] + edge[row, ERROR]
    for unknown in range(MAX_UNKNOWNS):
        term = edge[row, TERM + unknown]
        most += term * frame[depth, (HIGH if term > 0 else LOW) + unknown]
    if most < strict:
        return -1
    changed = 0
    for unknown in range(MAX_UNKNOWNS):
        term = edge[row, TERM + unknown]
        if term:
            room = (most - strict) // abs(term) if frame[depth, WHOLE] else -(-most // abs(term))
            if room < frame[depth, HIGH + unknown] - frame[depth, LOW + unknown]:
                changed = 1
                if term > 0:
                    frame[depth, LOW + unknown] = frame[depth, HIGH + unknown] - room
                else:
                    frame[depth, HIGH + unknown] = frame[depth, LOW + unknown] + room
    return changed


@hot
def propagate(stack: Stack, depth: int, finished: bool) -> bool:
    """Whether every flow may be positive, and the paths, once `finished`, meet the demands."""
    edge, frame = stack.edge, stack.frame
    first, end = frame[depth, FIRST], frame[depth, END]
    if frame[depth, UNKNOWNS] and not _fits(stack, depth, end):
        return False
    for _ in range(_ROUNDS):
        changed = 0
        stack.tally[STEPS] += 4 * (end - first)
        for row in range(first, end):
            changed |= _narrow(stack, depth, row, True)
        for constraint in range(len(stack.demand) if finished else 0):
            for column in range(ERROR, EDGE_COLUMNS):
                edge[end, column] = 0
            for row in range(first, end):
                if edge[row, MASK] >> constraint & 1:
                    add_flow(edge, end, row, 1)
            edge[end, VALUE] -= stack.demand[constraint] * frame[depth, DIVISOR]
            changed |= _narrow(stack, depth, end, False)
        if changed <= 0:
            if changed < 0:
                return False
            break
    fixed = False
    for unknown in range(MAX_UNKNOWNS):
        value = frame[depth, LOW + unknown]
        if frame[depth, UNKNOWNS] >> unknown & 1 and value == frame[depth, HIGH + unknown]:
            _fix(stack, depth, unknown, value, 0)
            fixed = True
    for row in range(first, end if fixed else first):
        if _narrow(stack, depth, row, True) < 0:
            return False
    return True
