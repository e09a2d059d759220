"""A study's numbers, as rows and as a table of at most 80 columns."""

import math
import textwrap
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...files.tables import WIDTH, aligned
from ...problem.arrays import Array, Floats, Integers
from ..draws.stored import StoredScenario

_SNR = {"antenna": "SNR", "user": "Es/N0", "bit": "Eb/N0"}


# The fields that map each method to an array over the SNR points, in the order of the CSV. The
# files of 1.3.0 and earlier have only the first ones.
FIRST_MEASURES = (
    *("ber", "ber_low", "ber_high", "bit_errors", "vector_errors", "vector_error_rate"),
    *("ml_rate", "unproven", "seconds", "nodes", "cuts"),
)
LATER_MEASURES = ("ser", "symbol_errors", "user_ber", "block_error_rate")
MEASURES = FIRST_MEASURES + LATER_MEASURES


@dataclass(frozen=True, eq=False, repr=False)
class Measures:
    """The fields of `Study`, which describes them and adds its files and plots."""

    snr_db: Floats
    trials: Integers
    settings: dict[str, Any]
    ber: dict[str, Floats]
    ber_low: dict[str, Floats]
    ber_high: dict[str, Floats]
    bit_errors: dict[str, Integers]
    vector_errors: dict[str, Integers]
    vector_error_rate: dict[str, Floats]
    ml_rate: dict[str, Floats]
    unproven: dict[str, Integers]
    seconds: dict[str, Floats]
    nodes: dict[str, Floats]
    cuts: dict[str, Floats]
    channel_mse: Floats = field(default_factory=lambda: np.zeros(0))
    ser: dict[str, Floats] = field(default_factory=dict)
    symbol_errors: dict[str, Array] = field(default_factory=dict)
    user_ber: dict[str, Floats] = field(default_factory=dict)
    block_error_rate: dict[str, Floats] = field(default_factory=dict)

    def __post_init__(self) -> None:
        """Fill in what an earlier release did not measure."""
        fields, points = vars(self), len(self.snr_db)
        if len(fields.get("channel_mse", ())) == 0:
            fields["channel_mse"] = np.zeros(points)
        by_user = points, self.settings.get("users", 1)
        for name, shape in {"ser": points, "symbol_errors": points, "user_ber": by_user}.items():
            if not fields.get(name):
                fields[name] = {label: np.full(shape, np.nan) for label in self.methods}
        if not fields.get("block_error_rate"):  # a block was one vector
            fields["block_error_rate"] = dict(self.vector_error_rate)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    @property
    def methods(self) -> list[str]:
        """Return the labels."""
        return list(self.ber)


def as_counts(values: Floats) -> Array:
    """Return whole numbers as integers, unless one of them is NaN."""
    return values if np.isnan(values).any() else values.astype(np.int64)


def rows_of(study: Measures) -> list[dict[str, Any]]:
    """Return one row for each method and SNR."""
    return [
        {
            "method": label,
            "snr_db": study.snr_db[k].item(),
            "trials": study.trials[k].item(),
            **{name: getattr(study, name)[label][k].tolist() for name in MEASURES},
        }
        for label in study.methods
        for k in range(len(study.snr_db))
    ]


def table_of(study: Measures) -> str:
    """Lay out the columns that fit, dropping the last ones first, and put notes below them."""
    rows, scenario = rows_of(study), StoredScenario.of(study.settings)
    lines = [
        {
            "method": " ".join(row["method"].split()),
            f"{_SNR[scenario.snr_per]}/dB": f"{row['snr_db']:g}",
            "trials": row["trials"],
            "BER": f"{row['ber']:.2e}{'*' if row['unproven'] else ''}",
            "95% interval": f"{row['ber_low']:.1e}..{row['ber_high']:.1e}",
            "is ML": "-" if math.isnan(row["ml_rate"]) else _share(row["ml_rate"]),
            "ms": format(1e3 * row["seconds"], ".3g" if row["seconds"] < 1 else ".0f"),
            **({"BLER": f"{row['block_error_rate']:.2e}"} if scenario.block_length > 1 else {}),
            "VER": f"{row['vector_error_rate']:.2e}",
            "SER": f"{row['ser']:.2e}",
            "nodes": f"{row['nodes']:.0f}",
        }
        for row in rows
    ]
    notes = []
    if unproven := sum(row["unproven"] for row in rows):
        notes.append(f"* {unproven} solves are unproven, so these rates are not the ML detector's.")
    if pilots := scenario.knowledge.pilots:
        notes.append(f"With {pilots} pilots, ML means ML for the estimate of the channel.")
    return "\n".join([aligned(lines, essential=4), *(textwrap.fill(n, WIDTH) for n in notes)])


def _share(rate: float) -> str:
    """Write a share in percent, rounded down so that 100% means all."""
    return f"{math.floor(1000 * rate + 1e-9) / 10:g}%"
