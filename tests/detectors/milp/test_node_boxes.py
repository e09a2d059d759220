import numpy as np

from gobmd_cplex.detectors.milp.tuned import node_boxes


def test_a_node_starts_from_its_parents_box_while_that_is_cached(monkeypatch):
    """A random tree, in which bounding takes one level off each node that it visits."""
    monkeypatch.setattr(node_boxes, "_CACHED_RANGES", 12 * 50)
    rng, cache, seen = np.random.default_rng(0), node_boxes.NodeBoxCache(12), set()
    root = np.array([[-7.0] * 12, [7.0] * 12])
    waiting = [(root, root, -99)]  # each with what its parent shrank to, and when
    for visit in range(400):
        given, parent, noted_at = waiting.pop(rng.integers(len(waiting)))
        left, is_known = cache.restrict(given, 0.0)
        if visit - noted_at <= 50:
            both = np.array([given, parent])
            np.testing.assert_array_equal(left, [both[:, 0].max(axis=0), both[:, 1].min(axis=0)])
            assert is_known == np.array_equal(left, parent)
            seen.add(bool(is_known))
        else:
            np.testing.assert_array_equal(left, given)
            seen.add("forgotten")
        assert not cache.restrict(given, -1.0)[1]  # a lower U may cut off more
        left[0, rng.integers(12)] += 2
        cache.store(given, left, 0.0)
        j = rng.choice(np.flatnonzero(given[0] < given[1]))
        below, above = given.copy(), given.copy()
        below[1, j], above[0, j] = given[0, j], given[0, j] + 2
        waiting += [(below, left, visit), (above, left, visit)]
    assert seen == {True, False, "forgotten"}
