"""Drawing pairs of different vectors (x, x′), which may differ in any number of users.

How easily a pair is confused depends on a few sums over its users. So the pairs come from a mixture
whose components are exponential in those sums, and in each the users are independent. A component
prefers pairs with x′ near α·x: α is 1 for neighbours, and larger for the multiples of x that a
coarse ADC cannot tell from it. It may also prefer vectors of high or of low energy.
"""

import math

import numpy as np
from scipy.special import logsumexp

from ...parallel.cancellation import seconds_left
from ...problem.arrays import Array, Floats, Integers
from ...problem.constellations.alphabet import Alphabet
from ...problem.constellations.alphabets import Alphabets

# A component's sharpness is the log of the odds that it gives against one least distance.
_SHARPNESS_STEP, _MOST_SHARPNESS = 1.5, 10.0
_ENERGY_TILTS = (-1.5, -0.5, 0.0, 0.3, 0.8, 2.0, 5.0)  # in inverse deviations of a symbol's energy
_SHARPNESS_OF_MULTIPLES, _TILTS_OF_MULTIPLES = (1.0, 3.0, 10.0, 30.0, 100.0), (0.0, 0.8)
_MOST_MULTIPLES, _CLASSES = 32, 700  # a class has the ratios of one hundredth of a nat, up to 1,000
_EVEN_SHARE = 0.2  # of the mixture is never adapted, so that every kind of pair goes on being drawn
_FITTING_STEPS = 15
_NEGLIGIBLE = -60.0  # the log of a weight beside the largest


class Rivals:
    def __init__(self, alphabets: Alphabets, users: int, antennas: int) -> None:
        self._each = alphabets.of_users(users)
        kinds = list(dict.fromkeys(self._each))
        self._exponents = _exponents(kinds, users, antennas)  # components by sums
        # By component and by a point in x: the weight of the same point in x′, and of all others.
        self._log_same = {one: self._exponents @ _sums(one.points, one.points) for one in kinds}
        self._log_others = {one: self._log_of_others(one) for one in kinds}
        same, others = (
            np.array([logsumexp(table[one], axis=1) for one in kinds])[
                list(map(kinds.index, self._each))
            ]
            for table in (self._log_same, self._log_others)
        )
        either = np.logaddexp(same, others)
        self._differs = np.exp(others - either).T
        # This is the weight of all pairs in which a user is the first to differ.
        self._log_first = (np.cumsum(same - either, axis=0) - same + others + either.sum(axis=0)).T
        self._log_totals = logsumexp(self._log_first, axis=1)

    def __len__(self) -> int:
        return len(self._exponents)

    def _log_of_others(self, one: Alphabet) -> Floats:
        """Sum the weights of the other points, once for each point that symmetry leaves."""
        sums = _sums(one.points[:, np.newaxis], one.points)
        rounded = (sums / one.least_distance**2).round(9) + 0.0
        views = [rounded[:, a, np.lexsort(rounded[:, a])].tobytes() for a in range(len(one.points))]
        firsts: dict[bytes, int] = {}
        own, copies = np.unique(
            [firsts.setdefault(v, a) for a, v in enumerate(views)], return_inverse=True
        )
        sums, table = sums[:, own].reshape(3, -1), np.empty((len(self), len(own)))
        for component, exponents in enumerate(self._exponents):
            seconds_left()  # for many points, all components together take seconds
            logs = (exponents @ sums).reshape(len(own), -1)
            logs[np.arange(len(own)), own] = -np.inf
            most = logs.max(axis=1, keepdims=True)
            logs -= most
            np.exp(np.maximum(logs, _NEGLIGIBLE, out=logs), out=logs)  # underflow would be slow
            table[component] = most[:, 0] + np.log(logs.sum(axis=1))
        return table[:, copies]

    def draw(self, rng: np.random.Generator, components: Integers) -> Integers:
        """Return the numbers of the points of x and of x′, with one pair for each component."""
        users = np.arange(len(self._each))
        first = _choose(rng, self._log_first[components])[:, np.newaxis]
        differs = rng.random((len(components), len(users))) < self._differs[components]
        differs = (users == first) | (differs & (users > first))
        pairs = np.empty((2, *differs.shape), np.int64)
        for one, log_same in self._log_same.items():
            trial, user = np.nonzero(
                np.broadcast_to([own == one for own in self._each], differs.shape)
            )
            own, moves = components[trial], differs[trial, user]
            sent = _choose(rng, np.where(moves[:, None], self._log_others[one][own], log_same[own]))
            sums = _sums(one.points[sent[moves], np.newaxis], one.points)
            logs = np.einsum("ts,stp->tp", self._exponents[own[moves]], sums)
            logs[np.arange(len(logs)), sent[moves]] = -np.inf
            pairs[:, trial, user] = sent
            pairs[1, trial[moves], user[moves]] = _choose(rng, logs)
        return pairs

    def log_densities(self, x: Array, rival: Array) -> Floats:
        """Return the log probability of each pair, in either order, under each component."""
        forward, backward = (
            self._exponents @ _sums(*pair).sum(axis=-1) for pair in ((x, rival), (rival, x))
        )
        return np.asarray(np.logaddexp(forward, backward).T - self._log_totals)


def fitted_shares(log_densities: Floats, log_weights: Floats) -> Floats:
    """Fit the components' shares to weighted pairs, by expectation maximisation."""
    even = np.full(log_densities.shape[1], 1 / log_densities.shape[1])
    if log_weights.max() == -np.inf:
        return even
    densities = np.exp(log_densities - log_densities.max(axis=1, keepdims=True))
    weights, shares = np.exp(log_weights - logsumexp(log_weights)), even
    for _ in range(_FITTING_STEPS):
        shares = shares * ((weights / (densities @ shares + 1e-300)) @ densities)
    return np.asarray((1 - _EVEN_SHARE) * shares / shares.sum() + _EVEN_SHARE * even)


def _sums(a: Array, b: Array) -> Floats:
    """Return the terms of |d|², Re(d·m*) and |m|², for the step d from a to b and their mean m."""
    step, middle = b - a, (a + b) / 2
    return np.array([(step * step.conj()).real, (step * middle.conj()).real, abs(middle) ** 2])


def _exponents(kinds: list[Alphabet], users: int, antennas: int) -> Floats:
    """Write -t |x′ - αx|² / α + η |m|² in those sums, for each component."""
    least = min(one.least_distance for one in kinds) ** 2
    largest = max(np.ptp(one.points.real) ** 2 + np.ptp(one.points.imag) ** 2 for one in kinds)
    most = _MOST_SHARPNESS + math.log(users)
    count = math.ceil(math.log(2 * most * largest / least, _SHARPNESS_STEP))
    sharpness = [0.0, *(most / _SHARPNESS_STEP ** np.arange(count))]
    deviation = max(float(np.std(np.abs(one.points) ** 2)) for one in kinds)
    has_energies = deviation > 1e-3 * least
    choices = [
        (1.0, t, tilt) for t in sharpness for tilt in (_ENERGY_TILTS if has_energies else [0.0])
    ]
    choices += [
        (alpha, t, tilt)
        for alpha in _multiples(kinds, antennas)
        for t in _SHARPNESS_OF_MULTIPLES
        for tilt in _TILTS_OF_MULTIPLES
    ]
    alpha, t, tilt = np.transpose(choices)
    exponents = (
        -t / (least * alpha) * np.array([(1 + alpha) ** 2 / 4, 1 - alpha**2, (1 - alpha) ** 2])
    )
    exponents[2] += tilt / deviation if has_energies else 0.0
    return np.asarray(exponents.T)


def _multiples(kinds: list[Alphabet], antennas: int) -> list[float]:
    """List the ratios α > 1 that the most pairs of points with nearly the same phase have."""
    totals, moments = np.zeros((2, _CLASSES))
    for one in kinds:
        seconds_left()
        points = one.points[np.abs(one.points) > 1e-3 * np.abs(one.points).max()]
        ratios = (points[:, np.newaxis] / points).ravel()
        ratios = ratios[np.abs(ratios) > 1.01]
        classes = np.rint(100 * np.log(np.abs(ratios))).astype(int)
        scores = np.exp(-np.minimum(antennas * np.abs(np.angle(ratios)) / 2, 600))
        totals += np.bincount(classes, scores, _CLASSES)
        moments += np.bincount(classes, scores * np.abs(ratios), _CLASSES)
    totals, moments = totals[totals > 0], moments[totals > 0]
    best = np.argsort(-totals.round(9), kind="stable")[:_MOST_MULTIPLES]
    return list(moments[best] / totals[best])


def _choose(rng: np.random.Generator, log_weights: Floats) -> Integers:
    """Choose one place in each row, in proportion to its weight."""
    sums = np.exp(log_weights - log_weights.max(axis=1, keepdims=True)).cumsum(axis=1)
    return np.asarray((sums <= rng.random((len(sums), 1)) * sums[:, -1:]).sum(axis=1))
