"""What `ml_error_rate` returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ...files.tables import aligned_by_snr
from ...problem.arrays import Array, Floats, Integers
from ..report.curves import Curve

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class ErrorRates:
    """The error rates of exact ML. Each array has one entry for each SNR.

    Attributes
    ----------
    snr_db : ndarray
        The points, in the order in which they were given.
    ber, ber_low, ber_high : ndarray
        The bit error rate, and the ends of its 95% interval. If the time ran out before any trial
        had ended, the rate is NaN.
    vector_error_rate : ndarray
        The rate at which any bit of a vector is wrong.
    trials : ndarray
        How many trials each estimate rests on.
    settings : dict
        The link and the seed, as in `Study.settings`.

    Examples
    --------
    >>> from gobmd_cplex import ml_error_rate
    >>> rates = ml_error_rate(antennas=16, users=2, snr_db=[0, 10], precision=0.3)
    >>> rates.plot().get_legend().get_texts()[0].get_text()
    'ML by importance sampling'
    """

    snr_db: Floats
    ber: Floats
    ber_low: Floats
    ber_high: Floats
    vector_error_rate: Floats
    trials: Integers
    settings: dict[str, Any]

    def __repr__(self) -> str:
        return aligned_by_snr(columns_of(self))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the bit error rate against SNR, with its intervals.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Draw here, such as on the axes that `Study.plot` has returned.

        Returns
        -------
        matplotlib.axes.Axes
            The axes. ``ax.figure.savefig(path)`` saves them.
        """
        from ..report import figures, plots

        order = self.snr_db.argsort()
        curve = Curve(
            name="ML by importance sampling",
            is_chosen=False,
            x=self.snr_db[order],
            y=np.nan_to_num(self.ber[order]),
            low=self.ber_low[order],
            high=self.ber_high[order],
            unproven=np.zeros(len(order), np.int64),
            method="ML by importance sampling",
            is_ml=True,
        )
        ax = figures.new_axes() if ax is None else ax
        plots.draw_curves(ax, [[curve]], self.settings, intervals=True)
        return ax


def columns_of(rates: ErrorRates) -> dict[str, Array]:
    return {name: values for name, values in vars(rates).items() if name != "settings"}
