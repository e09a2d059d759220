"""A square block of samples warns if it was passed transposed, and only then."""

import contextlib

import numpy as np
import pytest
from support import command

import gobmd_cplex as gobmd

ADCS = {
    "signs": gobmd.Quantizer([0.0]),
    "none": gobmd.Quantizer.ideal(),
    "codes": gobmd.Quantizer([-2, 0, 2], outputs=[0, 1, 2, 3]),
}


def block(seed, antennas, users, noise_var, blocks=()):
    """Return H, and y as antennas by as many symbols."""
    rng = np.random.default_rng(seed)

    def gaussian(*shape):
        return rng.normal(size=(*blocks, *shape, 2)) @ [1, 1j] / np.sqrt(2)

    H, X = gaussian(antennas, users), gobmd.quantize(gaussian(users, antennas))
    return H, H @ X + np.sqrt(noise_var) * gaussian(antennas, antennas), X


@pytest.mark.parametrize("adc", ADCS)
@pytest.mark.parametrize(
    ("antennas", "users", "noise_var"), [(64, 8, 16), (16, 2, 1), (128, 4, 40)]
)
def test_a_block_that_is_read_by_rows_warns(adc, antennas, users, noise_var):
    H, y, X = block(0, antennas, users, noise_var)
    r, keywords = ADCS[adc](y), {"noise_var": noise_var, "quantizer": ADCS[adc], "method": "zf"}
    with pytest.warns(UserWarning, match="r seems to be transposed"):
        wrong = gobmd.detect_batch(H, r, **keywords)
    right = gobmd.detect_batch(H, r.T, **keywords)
    assert np.mean(right.x != X.T) < 0.15 < 0.5 < np.mean(wrong.x != X.T)


def test_several_blocks_and_a_channel_for_each_vector():
    H, y, _ = block(0, 8, 2, 0.5, blocks=(20,))
    with pytest.warns(UserWarning, match="transposed"):
        gobmd.detect_batch(H[:, None], gobmd.quantize(y), noise_var=0.5, method="zf")
    H, r, _, _ = map(
        np.array, zip(*(gobmd.random_problem(32, 4, 5, k) for k in range(32)), strict=True)
    )
    gobmd.detect_batch(H, r, noise_var=2.5, method="zf")
    with pytest.warns(UserWarning, match="transposed"):
        gobmd.llr(H, r.T, noise_var=1e3, method="native")


def test_a_batch_with_as_many_vectors_as_antennas_is_ordinary():
    """Any warning is an error here."""
    for seed in range(600):
        antennas, users = (2, 3, 4, 8, 16, 64)[seed % 6], 1 + seed % 5
        noise_var = users * 10.0 ** (seed % 7 - 3)
        H, y, X = block(seed, antennas, users, noise_var)
        adc, y = list(ADCS.values())[seed % 4 % 3], y.T
        if seed % 11 == 0:  # a user straight ahead, under strong dither
            y, H[:, 0] = y + np.outer(X[0], 1 - H[:, 0]), 1
            adc = gobmd.Quantizer([0.0], offset=9 * y[0])
        elif seed % 13 == 0:  # one vector, again and again
            y = np.tile(y[0], (antennas, 1))
        gobmd.detect_batch(H, adc(y), noise_var=noise_var, quantizer=adc, method="ep")


def test_an_offset_that_is_a_column_warns_on_a_square_block():
    offset, y = np.array([[1.0], [-1.0]]), np.zeros((2, 2))
    with pytest.warns(UserWarning, match=r"given as a column.*y\.T"):
        gobmd.Quantizer([0], offset=offset)(y)
    assert gobmd.Quantizer([0], offset=offset.ravel())(y).tolist() == [[-1, 1]] * 2
    assert gobmd.Quantizer([0], offset=offset)(y[0]).tolist() == [-1, 1]
    column = gobmd.Quantizer([0], offset=np.ones((16, 1), complex))  # trials come 16 at a time
    gobmd.simulate(
        antennas=16, users=2, snr_db=0, methods=["ep"], trials=16, quantizer=column, workers=2
    )


def test_a_square_block_of_answers_warns_only_if_it_is_transposed():
    for seed in range(20):
        H, Y, X = block(seed, 32, 8, 0.5)
        given, X = (H, gobmd.quantize(Y[:, :8].T)), X[:, :8]
        guesses = gobmd.modulate(np.random.default_rng(seed).integers(2, size=(8, 8, 2)))
        for answers in (X.T, guesses):  # any warning is an error here
            gobmd.audit(*given, answers, noise_var=0.5, method="native")
        with pytest.warns(UserWarning, match="x seems to be transposed"):
            gobmd.audit(*given, X, noise_var=0.5, method="native")


def test_a_small_square_block_of_answers_warns_too():
    X = (1 + 1j) * 1j ** np.triu(np.arange(16).reshape(4, 4) % 3 + 1, 1)
    H, model = np.eye(4) + 0j, {"noise_var": 0.1, "method": "native"}
    assert gobmd.audit(H, X.T, X.T, **model).ml_rate == 1
    with pytest.warns(UserWarning, match="x seems to be transposed"):
        gobmd.audit(H, X.T, X, **model)


@pytest.mark.parametrize(
    ("shapes", "warning"),
    [
        ({"x": (3, 1, 2)}, r"axes of H and r.*axes \(3, 1\).*axes \(1, 3\)"),
        ({"r": (3, 3, 4), "x": (3, 2)}, r"axes of x.*axes \(3, 1\).*axes \(1, 3\)"),
        ({"r": (3, 1, 4), "x": (3, 2)}, "axes of x"),
        ({"H": (3, 1, 4, 2)}, r"axes of r.*axes \(3, 1\).*axes \(1, 3\)"),
        ({"r": (4, 4, 1), "noise_var": (4, 1)}, r"each problem.*\(1, 4\).*\(4, 1, 1\)"),
        ({"r": (1, 4), "noise_var": (4, 1)}, "each problem"),
        ({"x": (3, 2)}, None),
        ({"x": (5, 3, 2)}, None),
        ({"r": (1, 3, 4), "x": (3, 3, 2)}, None),
        ({"r": (3, 3, 4), "x": (1, 3, 2)}, None),
        ({"r": (5, 3, 4), "x": (3, 2)}, None),
        ({"r": (4, 4), "noise_var": (4, 1)}, None),
        ({"r": (4, 4, 1), "noise_var": (4, 1, 1)}, None),
        ({"r": (4, 4, 1), "noise_var": (1, 4)}, None),
    ],
)
def test_batch_axes_that_fit_from_both_sides_warn(shapes, warning):
    shapes = {"H": (4, 2), "r": (3, 4), "x": (2,), "noise_var": ()} | shapes
    arrays = {name: np.ones(shape) for name, shape in shapes.items()}
    with pytest.warns(UserWarning, match=warning) if warning else contextlib.nullcontext():
        gobmd.audit(**arrays, method="native")


@pytest.mark.parametrize(
    ("shapes", "warning"),
    [
        ({"x_hat": (3, 1, 2)}, "fit in two ways"),
        ({"r": (3, 3, 4), "x_hat": (3, 2)}, "fit in two ways"),
        ({"r": (4, 4, 1), "noise_var": (4, 1)}, "one variance for each problem"),
    ],
)
def test_the_same_warns_in_a_file(shapes, warning, tmp_path):
    shapes = {"H": (4, 2), "r": (3, 4), "x_hat": (2,), "noise_var": ()} | shapes
    np.savez(tmp_path / "p.npz", **{name: np.ones(shape) for name, shape in shapes.items()})
    assert warning in command("audit", tmp_path / "p.npz", "--batch-axes", "first").err
