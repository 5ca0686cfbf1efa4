"""The least sum of hinges within a box: by the simplex method, or by Newton's if they curve.

The simplex method works in the variables' own space. A basis has one entry for each variable: a
term that stays at its bend, or `~variable` for one that stays where it is. Row j of `square` is the
direction that raises entry j by 1 and keeps the others.

Newton's method moves the variables that can. The straight hinges among the curved ones bend at a
load of 0, so the sum is smooth.
"""

import numpy as np

from flowbatch.kernels.jit import Floats, Ints, hot
from flowbatch.kernels.noise.relaxation import Terms, evaluate, find_rates

_OFF, _ON, _BASIC = range(3)
_TINY = 1e-9


@hot
def _switch(terms: Terms, term: int, state: int) -> None:
    """Change a term's state. The gradient is that of the terms that are on."""
    change = terms.slope[term] * (int(state == _ON) - int(terms.state[term] == _ON))
    terms.state[term] = state
    if change:
        for variable in range(len(terms.gradient)):
            terms.gradient[variable] += change * terms.coefficients[term, variable]


@hot
def _slope_along(terms: Terms, entry: int) -> float:
    slope = 0.0
    for variable in range(len(terms.gradient)):
        slope += terms.gradient[variable] * terms.square[entry, variable]
    return slope


@hot
def _steepest(terms: Terms, values: Floats, least: Ints, most: Ints) -> tuple[int, float, float]:
    """The entry to let go, the sign of its move, and the cost's slope; -1 if no move gains."""
    best, sign, steepest = -1, 0.0, -_TINY
    for entry in range(len(values)):
        slope, held = _slope_along(terms, entry), terms.basis[entry]
        rise = slope + (terms.slope[held] if held >= 0 else 0.0)
        if rise < steepest and (held >= 0 or values[~held] < most[~held]):
            best, sign, steepest = entry, 1.0, rise
        if -slope < steepest and (held >= 0 or values[~held] > least[~held]):
            best, sign, steepest = entry, -1.0, -slope
    return best, sign, steepest


@hot
def _advance(terms: Terms, size: int, values: Floats, least: Ints, most: Ints, slope: float) -> int:
    """Follow the direction past bends while the cost falls, and give what ends the move."""
    length, stop = np.inf, 0
    for variable in range(len(values)):
        rate = terms.direction[variable]
        if abs(rate) > _TINY:
            room = ((most[variable] if rate > 0 else least[variable]) - values[variable]) / rate
            if room < length:
                length, stop = max(room, 0.0), ~variable
    while True:
        bend, nearest = -1, length
        for term in range(size):
            state, rate = terms.state[term], terms.rate[term]
            if (state == _OFF and rate > _TINY) or (state == _ON and rate < -_TINY):
                distance = -terms.z[term] / rate
                if distance < nearest:
                    bend, nearest = term, distance
        if bend < 0:
            break
        slope += terms.slope[bend] * abs(terms.rate[bend])
        if slope > -_TINY:
            _switch(terms, bend, _BASIC)
            length, stop = max(nearest, 0.0), bend
            break
        _switch(terms, bend, _ON - terms.state[bend])
    for term in range(size):
        terms.z[term] += length * terms.rate[term]
    for variable in range(len(values)):
        values[variable] += length * terms.direction[variable]
    if stop < 0:
        values[~stop] = most[~stop] if terms.direction[~stop] > 0 else least[~stop]
    return stop


@hot
def _pivot(terms: Terms, entry: int, held: int) -> None:
    """Let an entry of the basis hold something else."""
    square, change, n_variables = terms.square, terms.direction, len(terms.basis)
    for other in range(n_variables):
        change[other] = square[other, ~held] if held < 0 else 0.0
        for variable in range(n_variables if held >= 0 else 0):
            change[other] += terms.coefficients[held, variable] * square[other, variable]
    for variable in range(n_variables):
        square[entry, variable] /= change[entry]
    for other in range(n_variables):
        if other != entry and change[other]:
            for variable in range(n_variables):
                square[other, variable] -= change[other] * square[entry, variable]
    terms.basis[entry] = held


@hot
def minimise_straight(terms: Terms, size: int, values: Floats, least: Ints, most: Ints) -> None:
    """Move evaluated values to the minimum, and leave each term's slope there in `rate`."""
    n_variables = len(values)
    for entry in range(n_variables):
        terms.basis[entry], terms.gradient[entry] = ~entry, 0.0
        for variable in range(n_variables):
            terms.square[entry, variable] = entry == variable
    for term in range(size):
        terms.state[term] = _OFF
        _switch(terms, term, _ON if terms.z[term] > 0 else _OFF)
    for _ in range(40 + 12 * n_variables):
        entry, sign, slope = _steepest(terms, values, least, most)
        if entry < 0:
            break
        for variable in range(n_variables):
            terms.direction[variable] = sign * terms.square[entry, variable]
        find_rates(terms, size)
        if terms.basis[entry] >= 0:
            _switch(terms, terms.basis[entry], _ON if sign > 0 else _OFF)
        _pivot(terms, entry, _advance(terms, size, values, least, most, slope))
    for term in range(size):
        terms.rate[term] = terms.slope[term] * (terms.state[term] == _ON)
    for entry in range(n_variables):
        held = terms.basis[entry]
        if held >= 0:
            terms.rate[held] = min(max(-_slope_along(terms, entry), 0.0), terms.slope[held])


_RIDGE = 1e-7
_LINE_STEPS = 12


@hot
def _slope(terms: Terms, term: int, z: float) -> float:
    return terms.slope[term] + 2 * terms.curve[term] * max(z, 0.0)


@hot
def _newton_direction(terms: Terms, size: int) -> None:
    """Solve for the step of the variables whose `basis` entry is 1."""
    square, step, free = terms.square, terms.direction, terms.basis
    n_variables = len(step)
    for row in range(n_variables):
        step[row] = -terms.gradient[row] * free[row]
        for column in range(n_variables):
            square[row, column] = _RIDGE * (row == column)
    for term in range(size):
        for row in range(n_variables if terms.z[term] >= 0 else 0):
            factor = 2 * terms.curve[term] * terms.coefficients[term, row] * free[row]
            for column in range(row, n_variables if factor else 0):
                square[row, column] += factor * terms.coefficients[term, column] * free[column]
    for row in range(n_variables):
        square[row, row] = max(square[row, row], _RIDGE)
        for below in range(row + 1, n_variables):
            factor = square[row, below] / square[row, row]
            step[below] -= factor * step[row]
            for column in range(below, n_variables):
                square[below, column] -= factor * square[row, column]
    for row in range(n_variables - 1, -1, -1):
        for column in range(row + 1, n_variables):
            step[row] -= square[row, column] * step[column]
        step[row] /= square[row, row]


@hot
def _line_search(terms: Terms, size: int, longest: float) -> float:
    """The length, up to `longest`, at which the cost stops falling along the direction."""
    short, length = 0.0, longest
    for _ in range(_LINE_STEPS):
        slope = curve = 0.0
        for term in range(size):
            rate = terms.rate[term]
            z = terms.z[term] + length * rate
            slope += rate * _slope(terms, term, z)
            curve += 2 * terms.curve[term] * rate * rate * (z > 0)
        if abs(slope) <= 1e-9 * curve * length or (slope < 0 and length == longest):
            return length
        short, longest = (length, longest) if slope < 0 else (short, length)
        length -= slope / max(curve, 1e-300)
        if not short < length < longest:
            length = (short + longest) / 2
    return length


@hot
def minimise_curved(terms: Terms, size: int, values: Floats, least: Ints, most: Ints) -> None:
    """Move evaluated values to the minimum, and leave each term's slope there in `rate`."""
    n_variables = len(values)
    for _ in range(20 + 4 * n_variables):
        left = scale = 0.0
        for variable in range(n_variables):
            slope = 0.0
            for term in range(size):
                slope += terms.coefficients[term, variable] * _slope(terms, term, terms.z[term])
            room = (least[variable] if slope > 0 else most[variable]) - values[variable]
            terms.gradient[variable], terms.basis[variable] = slope, room != 0
            left, scale = max(left, abs(slope) * (room != 0)), scale + values[variable]
        if left <= 1e-14 * scale:
            break
        longest, stop = 0.0, 0
        while longest == 0:
            _newton_direction(terms, size)
            longest, stop = 1.0, -1
            for variable in range(n_variables):
                rate = terms.direction[variable]
                room = (most[variable] if rate > 0 else least[variable]) - values[variable]
                if rate != 0 and room / rate < longest:
                    longest, stop = max(room / rate, 0.0), variable
            if longest == 0:
                terms.basis[stop] = 0
        find_rates(terms, size)
        length = _line_search(terms, size, longest)
        for variable in range(n_variables):
            value = values[variable] + length * terms.direction[variable]
            values[variable] = min(max(value, least[variable]), most[variable])
        if stop >= 0 and length == longest:
            values[stop] = most[stop] if terms.direction[stop] > 0 else least[stop]
        evaluate(terms, size, values)
    for term in range(size):
        terms.rate[term] = _slope(terms, term, terms.z[term])
