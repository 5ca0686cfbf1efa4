"""The least sum of curved hinges within a box, by Newton's method on the variables that can move.

The straight hinges among them bend at a load of 0, so the sum is smooth.
"""

from flowbatch.kernels.jit import Floats, Ints, hot
from flowbatch.kernels.noise.hinges import Terms, evaluate, find_rates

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
