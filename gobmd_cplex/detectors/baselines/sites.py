"""EP's step for the symbols of a flat link or of one tone, whose sites are in a `Gaussian`."""

import math
from typing import Any, NamedTuple

from ...kernels.jit.compiled import inlined, inner
from ...kernels.likelihood.priors import has_costs
from ...problem.arrays import Floats
from ..loop import Instance
from .approximate import decide
from .gaussian import Gaussian, set_variances

FLOOR = 5e-7  # the least variance, as in SEEP


class Moments(NamedTuple):
    mean: float
    variance: float


@inner
def set_symbols_cavities(model: Gaussian, means: Floats, variances: Floats) -> None:
    set_variances(model, False, variances)
    for j in range(len(means)):
        posterior = variances[j]
        variances[j] = max(posterior / max(1 - posterior * model.precision[j], 1e-12), 1e-12)
        means[j] = variances[j] * (model.mean[j] / posterior - model.linear[j])


@inner
def update_symbols(instance: Instance, model: Gaussian, cavities: Floats, least: float) -> None:
    """Set the cavities' means and variances, the nearest points, and the sites.

    Paired variables weigh each point by both of their cavities. No variance falls below `least`.
    """
    table, costs, nearest = instance.rows.table, instance.rows.costs, instance.x
    means, variances = cavities[0], cavities[1]
    set_symbols_cavities(model, means, variances)
    decide(instance, means)
    for j in range(len(means)):
        # The nearest point is the most likely one, unless it has two variances or a prior.
        most = 0.0 if table[j, 0].partner == j and not has_costs(costs) else -math.inf
        for entry in table[j] if most < 0 else table[j, :0]:
            most = max(most, _log_weight(entry, j, nearest, means, variances, costs))
        total = first = second = 0.0
        for entry in table[j]:
            power = _log_weight(entry, j, nearest, means, variances, costs) - most
            if power > -40:
                weight, step = math.exp(power), entry.level - nearest[j]
                total += weight
                first += weight * step
                second += weight * step**2
        variance = max(second / total - (first / total) ** 2, least)
        moments = Moments(nearest[j] + first / total, variance)
        move_site(model.precision, model.linear, j, Moments(means[j], variances[j]), moments)


@inlined
def _log_weight(
    entry: Any, j: int, nearest: Floats, means: Floats, variances: Floats, costs: Floats
) -> float:
    """Compare the cavities' density at a point with that at the nearest one, and add its prior."""
    k, step = entry.partner, entry.level - nearest[j]
    power = -0.5 * step * (step + 2 * (nearest[j] - means[j])) / variances[j]
    if k != j:
        step = entry.other - nearest[k]
        power -= 0.5 * step * (step + 2 * (nearest[k] - means[k])) / variances[k]
    if has_costs(costs):  # paired variables each have half of their point's cost
        power -= costs[j, entry.number] * (1 if k == j else 2)
    return float(power) if entry.level < math.inf else -math.inf


@inlined
def move_site(precision: Floats, linear: Floats, k: int, cavity: Moments, moments: Moments) -> None:
    variance = max(moments.variance, FLOOR)
    proposed = 1 / variance - 1 / cavity.variance
    shift = moments.mean / variance - cavity.mean / cavity.variance
    if proposed > FLOOR and math.isfinite(shift):
        precision[k], linear[k] = 0.5 * (precision[k] + proposed), 0.5 * (linear[k] + shift)
