"""A study's numbers, and what its measures are called."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...errors import InputError
from ...problem.arrays import Array, Floats, Integers
from ...problem.checks import suggestion

# The fields that map each method to an array over the SNR points, in the order of the CSV. The
# files of 1.3.0 and earlier have only the first ones.
FIRST_MEASURES = (
    *("ber", "ber_low", "ber_high", "bit_errors", "vector_errors", "vector_error_rate"),
    *("ml_rate", "unproven", "seconds", "nodes", "cuts"),
)
LATER_MEASURES = ("ser", "symbol_errors", "user_ber", "block_error_rate")
MEASURES = FIRST_MEASURES + LATER_MEASURES

# What a plot can draw, with the text of its axis.
AXES = {
    "ber": "Bit error rate",
    "ser": "Symbol error rate",
    "vector_error_rate": "Vector error rate",
    "block_error_rate": "Block error rate",
    "user_ber": "Bit error rate of each user",
    "ber_low": "Bit error rate, 95% lower end",
    "ber_high": "Bit error rate, 95% upper end",
    "bit_errors": "Bit errors",
    "symbol_errors": "Symbol errors",
    "vector_errors": "Vector errors",
    "ml_rate": "Share of answers that are ML",
    "unproven": "Unproven solves",
    "seconds": "Mean time (s)",
    "nodes": "Mean number of nodes",
    "cuts": "Mean number of cuts",
    "channel_mse": "MSE of the channel estimate",
    "trials": "Trials",
}
ERROR_RATES = {
    "ber": "BER",
    "ser": "SER",
    "vector_error_rate": "VER",
    "block_error_rate": "BLER",
    "user_ber": "user's BER",
}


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


def is_lower_bound(study: Measures, label: str) -> bool:
    return label in study.settings.get("lower_bounds", ())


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


def checked_measure(measure: object, **additions: bool) -> str:
    """Check the `measure` of a plot. `additions` holds the keywords that only the BER has."""
    short = {text.lower(): name for name, text in ERROR_RATES.items()}
    name = short.get(str(measure).lower(), str(measure).lower())
    if name not in AXES:
        hint = suggestion(measure, AXES)
        raise InputError(f"measure must be one of {', '.join(AXES)}, not {measure!r}.{hint}")
    if name != "ber" and (asked := [keyword for keyword, value in additions.items() if value]):
        raise InputError(f"{asked[0]} can be drawn only for the measure 'ber', not for {name!r}")
    return name
