"""Random side constraints of every supported kind, over the whole supported range of sizes.

Each kind returns the function for `Gobmd`, and which vectors it allows. That is judged by plain
arithmetic on the user's own numbers, without any of the package's code.
"""

import math

import numpy as np

KINDS = {}


def kind(function):
    KINDS[function.__name__] = function
    return function


class Numbers:
    """The numbers of one constraint, which share a scale. `X` holds every vector, one in a row."""

    def __init__(self, rng, X, digits=6):
        self.rng, self.X = rng, X
        self.digits = rng.choice([0, rng.uniform(0, digits), digits])
        # Whole numbers times a power of two add up exactly, so a limit may equal a vector's sum.
        self.is_exact = rng.random() < 0.4
        power = rng.choice([rng.uniform(-100, 16), rng.uniform(-12, 16), 0]) - self.digits
        self.scale = 2.0 ** round(power * math.log2(10)) if self.is_exact else 10**power

    def sizes(self, *shape, digits=None):
        digits = self.digits if digits is None else digits
        sizes = 10 ** (digits * self.rng.choice([0, 1, *self.rng.random(2)], shape))
        sizes = np.floor(sizes) if self.is_exact else sizes * self.rng.uniform(0.5, 1, shape)
        return sizes * self.rng.choice([-1, 1], shape)

    def row(self):
        return self.scale * self.sizes(self.X.shape[1]) * self.some()

    def whole_row(self):
        """docplex takes only whole numbers in logical constraints."""
        factor = 10.0 ** self.rng.integers(0, 14 - math.ceil(self.digits))
        return (factor * self.sizes(self.X.shape[1]).round() * self.some()).astype(np.int64)

    def some(self):
        chosen = self.rng.random(self.X.shape[1]) < 0.7
        chosen[self.rng.integers(len(chosen))] = True
        return chosen

    def limit(self, values, share=None, gap=1e-8):
        """Return one of the values, or else a number halfway between two that rounding can tell."""
        share = self.rng.uniform(0.05, 0.95) if share is None else share
        ordered = np.unique(values)
        if self.is_exact and gap == 1e-8:
            return float(ordered[int(share * len(ordered))])
        (places,) = np.nonzero(np.diff(ordered) > gap * np.abs(ordered).max())
        if len(places) == 0:
            return float(ordered[0] + self.rng.choice([-1, 1]) * (abs(ordered[0]) or self.scale))
        place = places[int(share * len(places))]
        return float(ordered[place] + ordered[place + 1]) / 2

    def far_end(self, values):
        far = np.abs(values).max() * 10 ** self.rng.uniform(1, 25)
        return float(self.rng.choice([min(far, 9e19), 1e20]))

    def compare(self, values):
        """Return a comparison with a limit, for docplex's expressions and for arrays alike."""
        limit = self.limit(values)
        comparisons = [lambda v: v <= limit, lambda v: v >= limit, lambda v: v == limit]
        return comparisons[self.rng.integers(3 if self.is_exact else 2)]

    def logical(self):
        row = self.whole_row()
        limit = int(self.rng.choice(self.X @ row) + self.rng.choice([0, 0, 0, 1]))
        test = [lambda v: v <= limit, lambda v: v >= limit, lambda v: v == limit]
        test = test[self.rng.integers(3)]
        return (lambda x: test(dot(row, x))), test(self.X @ row)


def dot(row, x):
    return sum(a * one for a, one in zip(row.tolist(), x, strict=True) if a) + 0 * x[0]


@kind
def linear(n):
    row = n.row()
    test = n.compare(n.X @ row)
    return lambda m, x: m.add(test(dot(row, x))), test(n.X @ row)


@kind
def a_range(n):
    row = n.row()
    values = n.X @ row
    low, high = sorted(n.limit(values) for _ in range(2))
    low, high = [(low, high), (-n.far_end(values), high), (low, n.far_end(values))][
        n.rng.integers(3)
    ]
    return lambda m, x: m.add_range(low, dot(row, x), high), (low <= values) & (values <= high)


@kind
def far_limit(n):
    row, other = n.row(), n.row()
    far, test = n.far_end(n.X @ row), n.compare(n.X @ other)
    sign = n.rng.choice([1, 1, 1, -1])
    return (
        lambda m, x: m.add([dot(row, x) <= sign * far, test(dot(other, x))]),
        test(n.X @ other) & (sign > 0),
    )


@kind
def ball(n):
    G = n.sizes(2, n.X.shape[1], digits=n.digits / 2)
    values = n.scale * ((n.X @ G.T) ** 2).sum(axis=1)
    limit, sign = n.limit(values), int(n.rng.choice([1, -1]))
    return (
        lambda m, x: m.add(sign * n.scale * m.sum_squares([dot(g, x) for g in G]) <= sign * limit),
        sign * values <= sign * limit,
    )


@kind
def products(n):
    weights, row, other = n.row(), n.row(), n.rng.permutation(n.X.shape[1])
    values = (n.X * n.X[:, other]) @ weights + n.X @ row
    test = n.compare(values)

    def constraints(m, x):
        m.add(test(dot(weights, [a * x[j] for a, j in zip(x, other, strict=True)]) + dot(row, x)))

    return constraints, test(values)


@kind
def indicator(n):
    first, second = n.row(), Numbers(n.rng, n.X)
    rows, tests = (first, second.row()), []
    tests = n.compare(n.X @ rows[0]), second.compare(n.X @ rows[1])

    def constraints(m, x):
        switch = m.binary_var()
        for value in (0, 1):
            m.add_indicator(switch, tests[value](dot(rows[value], x)), active_value=value)

    return constraints, tests[0](n.X @ rows[0]) | tests[1](n.X @ rows[1])


@kind
def huge_coefficient_as_a_switch(n):
    rows = n.scale * n.sizes(2, n.X.shape[1], digits=0)
    limits = [n.limit(n.X @ row, n.rng.uniform(0.05, 0.4)) for row in rows]
    huge = float(n.scale * math.ceil(max(10**n.digits, 200)))

    def constraints(m, x):
        switch = m.binary_var()
        m.add(dot(rows[0], x) <= limits[0] + huge * switch)
        m.add(dot(rows[1], x) <= limits[1] + huge * (1 - switch))

    return constraints, (limits >= n.X @ rows.T).any(axis=1)


@kind
def equivalence(n):
    (first, a), (second, b) = n.logical(), n.logical()

    def constraints(m, x):
        switch = m.binary_var()
        m.add_equivalence(switch, first(x))
        m.add_equivalence(switch, second(x), true_value=0)

    return constraints, a != b


@kind
def if_then(n):
    (condition, holds), row = n.logical(), n.row()
    test = n.compare(n.X @ row)
    return lambda m, x: m.add_if_then(condition(x), test(dot(row, x))), ~holds | test(n.X @ row)


@kind
def either_but_not_equal(n):
    (first, a), (second, b), row = n.logical(), n.logical(), n.whole_row()
    value = int(n.rng.choice(n.X @ row))
    return (
        lambda m, x: m.add([(first(x) | second(x)) == 1, dot(row, x) != value]),
        (a | b) & (n.X @ row != value),
    )


@kind
def absolute(n):
    row, other = n.row(), n.row() * n.rng.integers(2)
    values = np.abs(n.X @ row) + n.X @ other
    test = n.compare(values)
    return lambda m, x: m.add(test(m.abs(dot(row, x)) + dot(other, x))), test(values)


@kind
def largest_or_smallest(n):
    rows, name = np.array([n.row() for _ in range(3)]), n.rng.choice(["max", "min"])
    values = getattr(np, name)(n.X @ rows.T, axis=1)
    test = n.compare(values)
    return lambda m, x: m.add(test(getattr(m, name)([dot(r, x) for r in rows]))), test(values)


@kind
def piecewise(n):
    row, heights = n.row(), Numbers(n.rng, n.X, digits=2)
    arguments = n.X @ row
    span = float(np.abs(arguments).max())
    xs = span * np.sort(n.rng.choice(np.arange(-9, 10) / 10, 3, replace=False))
    ys, slopes = heights.scale * heights.sizes(3), heights.scale / span * n.rng.normal(size=2)
    values = np.interp(arguments, xs, ys) + slopes[0] * np.minimum(arguments - xs[0], 0)
    values += slopes[1] * np.maximum(arguments - xs[-1], 0)
    limit, sign = n.limit(values, gap=2e-8), int(n.rng.choice([1, -1]))
    if np.abs(slopes).max() >= 1e20:  # docplex would take that slope for infinite
        return piecewise(Numbers(n.rng, n.X))

    def constraints(m, x):
        function = m.piecewise(slopes[0], list(zip(xs, ys, strict=True)), slopes[1])
        m.add(sign * function(dot(row, x)) <= sign * limit)

    return constraints, sign * values <= sign * limit


@kind
def ordered_set(n):
    size, gains = n.rng.integers(1, 3), n.scale * np.abs(n.sizes(n.X.shape[1]))
    weights = max(n.scale, 1) * (1 + n.rng.permutation(len(gains)))  # CPLEX refuses tiny ones

    def constraints(m, x):
        parts = m.continuous_var_list(len(gains))
        m.add(part >= gain * one for part, gain, one in zip(parts, gains, x, strict=True))
        m.add_sos(parts, int(size), weights=weights.tolist())

    places = [np.flatnonzero(x[weights.argsort()] > 0) for x in n.X]
    return constraints, np.array([len(p) == 0 or p[-1] - p[0] < size for p in places])


@kind
def bounded_variable(n):
    row, gain = n.row(), 2.0 ** n.rng.integers(-9, 10)
    values = n.X @ row / gain
    low, high = sorted(n.limit(values) for _ in range(2))
    low, high = [(low, high), (-n.far_end(values), high), (low, n.far_end(values))][
        n.rng.integers(3)
    ]
    return (
        lambda m, x: m.add(gain * m.continuous_var(low, high) == dot(row, x)),
        (low <= values) & (values <= high),
    )


@kind
def semicontinuous(n):
    row = n.row()
    sums = n.X @ row
    start = n.limit(sums, 0.3) if n.is_exact else float(sums.min() * 1.25)
    values = sums - start
    low = n.limit(values[values > 0]) if (values > 0).any() else 0
    low, high = low if low > 0 else n.scale, n.far_end(values)
    return (
        lambda m, x: m.add(m.semicontinuous_var(low, high) == dot(row, x) - start),
        (values == 0) | (values >= low),
    )


@kind
def integer_variable(n):
    row, modulus = n.rng.integers(1, 5, n.X.shape[1]), int(n.rng.integers(3, 6))
    far, is_semi = n.far_end([100]), n.rng.random() < 0.5

    def constraints(m, x):
        count = m.semiinteger_var(2, far) if is_semi else m.integer_var(-far, far)
        m.add(n.scale / 8 * dot(row, x) == n.scale / 8 * modulus * count)

    counts = n.X @ row / modulus
    return constraints, (counts % 1 == 0) & ((not is_semi) | (counts == 0) | (counts >= 2))


@kind
def continuous_factor(n):
    n = Numbers(n.rng, n.X, digits=3)
    row, j = n.row(), n.rng.integers(n.X.shape[1])
    values, reach = (n.X @ row) * n.X[:, j], float(np.abs(n.X @ row).max() * 2)
    test = n.compare(values)

    def constraints(m, x):
        factor = m.continuous_var(-reach, reach)
        m.add(factor == dot(row, x))
        m.add(test(factor * x[j]))

    return constraints, test(values)


@kind
def continuous_squares(n):
    G = math.sqrt(n.scale) * n.sizes(2, n.X.shape[1], digits=min(n.digits, 2))
    values = ((n.X @ G.T) ** 2).sum(axis=1)
    limit = n.limit(values, gap=1e-6)

    def constraints(m, x):
        parts = m.continuous_var_list(2, lb=-m.infinity)
        m.add(part == dot(g, x) for part, g in zip(parts, G, strict=True))
        m.add(m.sum_squares(parts) <= limit)

    return constraints, values <= limit


@kind
def cone(n):
    G = math.sqrt(n.scale) * n.sizes(3, n.X.shape[1], digits=min(n.digits, 2))
    values = np.linalg.norm(n.X @ G[:2].T, axis=1) - n.X @ G[2]
    limit = n.limit(values, gap=1e-6)

    def constraints(m, x):
        parts, height = m.continuous_var_list(2, lb=-m.infinity), m.continuous_var()
        m.add(part == dot(g, x) for part, g in zip(parts, G[:2], strict=True))
        m.add(height <= dot(G[2], x) + limit)
        m.add(m.sum_squares(parts) <= height * height)

    return constraints, values <= limit


def draw_constraints(rng, X, names):
    """Return the function that adds one constraint of each named kind, and what they all allow."""
    drawn = [KINDS[name](Numbers(rng, X)) for name in names]

    def constraints(model, x):
        for add, _ in drawn:
            add(model, x)

    return constraints, np.all([allowed for _, allowed in drawn], axis=0)
