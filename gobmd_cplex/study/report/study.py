"""`Study`, the result of `simulate`."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ...errors import InputError
from . import exports
from .measures import Measures
from .table import table_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Study(Measures):
    """A study holds error rates and costs. Each mapping takes a label to an array over `snr_db`.

    Attributes
    ----------
    snr_db, trials : ndarray
        The points, and how many vectors each one took.
    settings : dict
        What was simulated.
    ber, ber_low, ber_high : dict
        The bit error rate and its 95% interval, which allows for errors clustering in vectors
        and blocks.
    bit_errors, vector_errors, vector_error_rate : dict
        The wrong bits, the vectors with any wrong bit, and the share of such vectors.
    ser, symbol_errors, user_ber : dict
        The share and the number of wrong symbols, and the BER of each user as SNRs by users. They
        are NaN where a store or a file of 1.3.0 or earlier lacks them.
    block_error_rate : dict
        The share of blocks of `block_length` vectors with any wrong bit.
    ml_rate : dict
        How often the answer was ML (ties count), over the trials in which an exact method proved
        its answer. NaN where none did. With pilots, that is ML for the estimated channel.
    unproven : dict
        Solves of an exact method that ended without a proof. Their answers count in the error
        rates, so where this is not 0 those rates are not the ML detector's.
    seconds, nodes, cuts : dict
        Means for one solve.
    channel_mse : ndarray
        The measured error of one entry of the estimated channel; 0 without pilots.

    Examples
    --------
    >>> from gobmd_cplex import simulate
    >>> study = simulate(antennas=8, users=2, snr_db=[0, 10], methods=["native"], trials=100)
    >>> study.methods, study.trials
    (['native'], array([100, 100]))
    """

    def __repr__(self) -> str:
        return table_of([self])

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write one row for each method and SNR.

        Parameters
        ----------
        path : path
            The file to write.
        """
        exports.write_studies_csv([self], path)

    def to_json(self, path: str | os.PathLike[str]) -> None:
        """Write everything, for `Study.from_json` or another program; NaN becomes null.

        Parameters
        ----------
        path : path
            The file to write.
        """
        exports.write_study_json(self, path)

    def to_mat(self, path: str | os.PathLike[str]) -> None:
        """Write a MAT-file in which each measure is a matrix of methods by SNR points.

        Parameters
        ----------
        path : path
            The file to write.
        """
        exports.write_study_mat(self, path)

    @classmethod
    def from_json(cls, path: str | os.PathLike[str]) -> "Study":
        """Read a file that `to_json` wrote.

        Parameters
        ----------
        path : path
            The file to read.

        Returns
        -------
        Study
            The study as it was saved.
        """
        if len(found := exports.read_studies_json(path)) != 1:
            raise InputError(f"{path} holds {len(found)} studies; read it with Studies.from_json")
        return cls(**found[0])

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        measure: str = "ber",
        ax: "Axes | None" = None,
        labels: Mapping[str, str] | None = None,
        intervals: bool = False,
        bounds: bool = False,
        theory: bool = False,
    ) -> "Axes":
        """Draw a measure against SNR, and save the figure if a path is given.

        Parameters
        ----------
        path : path, optional
            Where to save the figure, such as a ``.pdf`` or a ``.png``.
        measure : str
            The name of a field, such as ``"ser"``, ``"user_ber"`` or ``"seconds"``.
        ax : matplotlib.axes.Axes, optional
            Draw here. A method keeps its colour and marker, and each setting has a line style.
        labels : mapping, optional
            Legend text by method, which may hold mathematics between dollar signs.
        intervals, bounds : bool
            Add the 95% intervals of the BER, and the upper bounds of points without errors.
        theory : bool
            Add the band of `error_bounds`, in which the BER of ML lies. A link that those bounds
            do not cover is refused.

        Returns
        -------
        matplotlib.axes.Axes
            The axes, for further changes or for another study.
        """
        from .plots import plot_studies

        additions = {"intervals": intervals, "bounds": bounds, "theory": theory}
        return plot_studies([self], path, ax, measure, labels, **additions)
