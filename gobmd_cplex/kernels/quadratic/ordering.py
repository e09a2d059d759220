"""Step 4: the order of the free variables. Enumeration starts from the last, the most reliable."""

import math

from ...problem.arrays import Array, Floats
from ..algebra.vectors import add_scaled, copy
from ..jit.compiled import inlined, inner
from .parabolas import Quadratic
from .shifts import Shifts, least_phi, phi, set_covariance


@inner
def order_by_second_choice(q: Quadratic, shifts: Shifts) -> None:
    """Sort by about what each variable's second-best choice adds to q. This needs only the mean."""
    count, costs, order = q.scalars[0].count, shifts.scratch, shifts.order
    for a in range(count):
        least, curvature = least_phi(q, shifts, a), q.Q[a, a] - shifts.diagonal[a]
        first = second = math.inf
        b = q.mates[a]
        for choice in q.choices[q.variables[a], : q.counts[a]]:
            square = (choice.step - shifts.mean[a]) ** 2
            square += (choice.other_step - shifts.mean[b]) ** 2 if b != a else 0.0
            cost = phi(q, shifts, a, choice) - least + 0.25 * curvature * square
            first, second = min(first, cost), min(second, max(first, cost))
        place = a
        while place > 0 and costs[place - 1] > second:
            costs[place], order[place] = costs[place - 1], order[place - 1]
            place -= 1
        costs[place], order[place] = second, a
    _reorder(q, shifts)


@inner
def order_by_variance(q: Quadratic, shifts: Shifts) -> None:
    """Sort as V-BLAST does: each has the least variance, given those after it. This needs R."""
    count, covariance, order = q.scalars[0].count, shifts.covariance, shifts.order
    set_covariance(shifts, count)
    for a in range(count):
        order[a] = a
    for left in range(count, 0, -1):
        surest = 0
        for k in range(left):
            if covariance[order[k], order[k]] < covariance[order[surest], order[surest]]:
                surest = k
        a, order[surest] = order[surest], order[left - 1]
        order[left - 1], row = a, covariance[a]
        for k in range(left - 1):
            add_scaled(covariance[order[k], :count], -row[order[k]] / row[a], row)
    _reorder(q, shifts)


@inner
def _reorder(q: Quadratic, shifts: Shifts) -> None:
    """Put q and the shifts in `shifts.order`. R is then out of date."""
    order, scratch = shifts.order[: q.scalars[0].count], shifts.covariance
    for a in range(len(order)):
        row, moved = q.Q[order[a]], scratch[a]
        for k in range(len(order)):
            moved[k] = row[order[k]]
    for a in range(len(order)):
        copy(scratch[a], q.Q[a, : len(order)])
    for values in (q.lowest, q.span, q.gradient, shifts.diagonal, shifts.linear):
        _permute(values, order, shifts.scratch)
    for indices in (q.variables, q.levels, q.counts, q.mates):
        _permute(indices, order, shifts.scratch)
    places = shifts.scratch
    for a in range(len(order)):
        places[order[a]] = a
    for a in range(len(order)):
        q.mates[a] = places[q.mates[a]]


@inlined
def _permute(values: Array, order: Array, scratch: Floats) -> None:
    for a in range(len(order)):
        scratch[a] = values[order[a]]
    for a in range(len(order)):
        values[a] = scratch[a]
