"""The estimate of the channel: what it gives exact ML, how true its variance is, and its speed."""

import functools
import math
import tracemalloc

from common import gobmd, mean_seconds, np, options, show
from scipy.special import log_ndtr

from gobmd_cplex.estimation.sequences import spread_pilots

quick, rng = options(__doc__).quick, np.random.default_rng(0)
# Each link has users, modulation, bits, pilots and dB, for 32 antennas.
LINKS = [
    (8, "qpsk", 1, 16, 15),
    (8, "qpsk", 1, 40, 20),
    (8, "qpsk", 1, 80, 20),
    (4, "16qam", 1, 40, 25),
    (8, "16qam", 2, 40, 25),
]


def error_rates(users, modulation, bits, length, snr_db):
    link = {"antennas": 32, "users": users, "modulation": modulation, "adc_bits": bits}
    link |= {"snr_db": snr_db, "methods": ["native"], "trials": 20 if quick else 60_000}
    kinds = {
        "pilots=P": length,
        "linear": gobmd.Pilots(length, "linear"),
        "EP": gobmd.Pilots(length),
    }
    studies = gobmd.simulate(**link, pilots=kinds.values(), block_length=20, workers=-1)
    cells = [f"{s.ber['native'][0]:.1e} ({s.channel_mse[0]:.3f})" for s in studies]
    head = {"link": f"32 x {users}, {modulation}, {bits} bit, {snr_db} dB", "P": length}
    return head | dict(zip(kinds, cells, strict=True))


def draw(antennas, users, length, snr_db=20, bits=1, batch=1):
    """Return H, and the arguments of `estimate_channel`."""
    pilots, noise_var = spread_pilots(users, length, True), users / 10 ** (snr_db / 10)
    H, V = (rng.normal(size=(batch, antennas, n, 2)) @ [1, 1j] / 2**0.5 for n in (users, length))
    adc = gobmd.Quantizer.uniform(bits, 2.2 / bits * math.sqrt((users + noise_var) / 2))
    R = adc(H @ pilots + math.sqrt(noise_var) * V)
    return H, {"R": R, "pilots": pilots, "noise_var": noise_var, "quantizer": adc}


def stated_over_measured(users, length, bits, snr_db):
    H, given = draw(4 if quick else 16_000 // users, users, length, snr_db, bits)
    found = gobmd.estimate_channel(**given)
    return f"{found.error_var.mean() / np.mean(abs(found.H - H) ** 2):.2f}"


def in_numpy(R, pilots, noise_var, rounds, **_):
    """So many rounds of the same EP for one bit, on all antennas at once."""
    A = np.block([[pilots.real, pilots.imag], [-pilots.imag, pilots.real]]) / math.sqrt(noise_var)
    signs = np.concatenate([R.real, R.imag], axis=-1).reshape(-1, A.shape[1])
    weight, linear = np.zeros((2, *signs.shape))
    for done in range(rounds + 1):
        covariance = np.linalg.inv((A * weight[:, None]) @ A.T + np.eye(len(A)))
        mean = (covariance @ (linear @ A.T)[..., None])[..., 0]
        if done == rounds:
            return mean.reshape(len(mean), 2, -1).swapaxes(1, 2) @ [1, 1j] / math.sqrt(2)
        variance = ((covariance @ A) * A).sum(axis=1)
        rest = 1 - weight * variance
        cavity, variance = (mean @ A - variance * linear) / rest, variance / rest
        width = np.sqrt(variance + 1)
        t = signs * cavity / width
        ratio = np.exp(-t * t / 2 - log_ndtr(t)) / math.sqrt(2 * math.pi)
        curvature = ratio * (ratio + t)
        inverse = 1 / (1 + variance * (1 - curvature))
        weight += 0.7 * (curvature * inverse - weight)
        linear += 0.7 * ((curvature * cavity + signs * ratio * width) * inverse - linear)
    return None


def milliseconds(function, given):
    seconds = [
        mean_seconds(lambda own: function(**own), [given], 0 if quick else 0.2)[0] for _ in range(5)
    ]
    return 1e3 * min(seconds)


def cost(antennas, length, batch):
    given = draw(antennas, 8, length, batch=batch)[1]
    time = milliseconds(gobmd.estimate_channel, given)
    tracemalloc.start()
    gobmd.estimate_channel(**given)
    memory = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    sizes = {"antennas": antennas, "pilots": length, "batch": batch}
    return sizes | {"ms": f"{time:.1f}", "MiB": f"{memory:.1f}"}


show("The BER of exact ML, and the estimate's squared error", [error_rates(*one) for one in LINKS])
show(
    "error_var over the measured error",
    [
        {"users": users, "pilots": length, "bits": bits}
        | {f"{db} dB": stated_over_measured(users, length, bits, db) for db in (-20, 0, 20, 40, 60)}
        for users, length in ((1, 16), (1, 64), (2, 40), (4, 40), (8, 16), (8, 80))
        for bits in (1, 2, 3)
    ],
)
given = draw(32, 8, 40)[1]
if abs(in_numpy(**given, rounds=12) - gobmd.estimate_channel(**given).H[0]).max() > 0.05:
    raise SystemExit("NumPy's estimate is another one")
ours = milliseconds(gobmd.estimate_channel, given)
rows = [(n, milliseconds(functools.partial(in_numpy, rounds=n), given)) for n in (12, 18)]
show(
    f"One channel of 32 x 8 with 40 pilots takes {ours:.2f} ms, in 18 rounds",
    [
        {"rounds in NumPy": n, "ms": f"{time:.1f}", "ratio": f"{time / ours:.1f}"}
        for n, time in rows
    ],
)
sizes = [
    (32, 40, 1),
    (256, 40, 1),
    (2048, 40, 1),
    (32, 320, 1),
    (32, 2560, 1),
    (32, 40, 8),
    (32, 40, 64),
]
show("Growth, with 8 users", [cost(*size) for size in sizes[: 2 if quick else None]])
