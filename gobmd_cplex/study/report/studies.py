"""`Studies`, the result of `simulate` for a list of values."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, overload

from ...errors import InputError
from ..draws.stored import StoredScenario
from . import exports
from .study import Study
from .table import table_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Studies(Sequence[Study]):
    """A sequence of studies, with one table, one file and one figure for all of them.

    Parameters
    ----------
    studies : iterable of Study or Studies
        They may differ in any setting but `snr_per`, and in their methods and SNRs.

    Examples
    --------
    >>> from gobmd_cplex import simulate
    >>> link = {"users": 2, "snr_db": 0, "methods": ["zf"], "trials": 100}
    >>> studies = Studies(simulate(antennas=8, adc_bits=bits, **link) for bits in (1, 2, 3))
    >>> studies.plot().get_xlabel()
    'Bits of the ADC'
    >>> [study.settings["antennas"] for study in simulate(antennas=[4, 8], **link)]
    [4, 8]
    """

    def __init__(self, studies: "Iterable[Study | Studies]") -> None:
        members: list[Study] = []
        for given in studies if isinstance(studies, Iterable) else [studies]:
            if not isinstance(given, Study | Studies):
                raise InputError(f"Studies takes results of simulate, not {type(given).__name__}")
            members += given if isinstance(given, Studies) else [given]
        if not members:
            raise InputError("Studies needs at least one study")
        if len({StoredScenario.of(study.settings).snr_per for study in members}) > 1:
            raise InputError("these studies differ in snr_per, so their SNRs cannot be compared")
        self._members = tuple(members)

    def __len__(self) -> int:
        return len(self._members)

    @overload
    def __getitem__(self, index: int) -> Study: ...
    @overload
    def __getitem__(self, index: slice) -> "Studies": ...
    def __getitem__(self, index: Any) -> Any:
        return Studies(self._members[index]) if isinstance(index, slice) else self._members[index]

    def __repr__(self) -> str:
        return table_of(self)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the rows of every study, with the columns of `Study.to_csv`.

        Parameters
        ----------
        path : path
            The file to write.
        """
        exports.write_studies_csv(self, path)

    def to_json(self, path: str | os.PathLike[str]) -> None:
        """Write everything, for `Studies.from_json` or another program.

        Parameters
        ----------
        path : path
            The file to write.
        """
        exports.write_studies_json(self, path)

    def to_mat(self, path: str | os.PathLike[str]) -> None:
        """Write a MAT-file in which each measure is an array of methods by SNRs by studies.

        Parameters
        ----------
        path : path
            The file to write.
        """
        exports.write_studies_mat(self, path)

    @classmethod
    def from_json(cls, path: str | os.PathLike[str]) -> "Studies":
        """Read a file that `to_json` wrote.

        Parameters
        ----------
        path : path
            The file to read.

        Returns
        -------
        Studies
            The studies as they were saved.
        """
        return cls(Study(**fields) for fields in exports.read_studies_json(path))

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
        """Draw a measure against SNR or, with only one SNR, against the setting that varies.

        Parameters
        ----------
        path, measure, ax, labels, intervals, bounds, theory
            As for `Study.plot`.

        Returns
        -------
        matplotlib.axes.Axes
            The axes, for further changes or for other studies.
        """
        from .plots import plot_studies

        additions = {"intervals": intervals, "bounds": bounds, "theory": theory}
        return plot_studies(self, path, ax, measure, labels, **additions)
