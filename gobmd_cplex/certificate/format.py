"""The certificate and its file."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from ..files.atomic import replacing
from ..files.reading import open_arrays
from ..problem.arrays import Array

VERSION = 1
MAX_ENTRIES = 2**25  # leaves times K, at 10 bytes each
_TABLES = ("lower", "upper", "points")


@dataclass(frozen=True, eq=False, repr=False)
class Certificate:
    """A certificate divides the search space into boxes, each closed by the tangent at a point.

    Nothing here is trusted: `verify` recomputes every bound.

    Attributes
    ----------
    x : ndarray, shape (K,)
        The answer that it was made for, with the real parts first. Each variable's levels are
        numbered like those of square QAM: 2 apart, and centred on 0.
    lower, upper : ndarray, shape (leaves, K)
        The corners of each box, in the same numbers and in depth-first order.
    points : ndarray, shape (leaves, K)
        The point of each box's tangent, on the scale of the solver's levels.

    Examples
    --------
    >>> from gobmd_cplex import Native, detect
    >>> found = detect([[1.0, 0.5]], [1], noise_var=1.0, method=Native(certificate=True))
    >>> found.certificate.x
    array([1, 1], dtype=int8)
    """

    x: Array
    lower: Array
    upper: Array
    points: Array

    def __repr__(self) -> str:
        return f"Certificate({len(self.points)} leaves)"

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one `.npz` file, under exactly this name.

        Parameters
        ----------
        path : path
            The file to write.
        """
        save_certificates(path, [self])

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Certificate":
        """Read a file that `save` wrote.

        Parameters
        ----------
        path : path
            The file to read.

        Returns
        -------
        Certificate
            The proof in the file.
        """
        first, *others = load_certificates(path)
        if others:
            raise InputError(f"{path} holds the certificates of a batch; use `gobmd verify` on it")
        return first


def save_certificates(path: str | os.PathLike[str], certificates: Sequence[Certificate]) -> None:
    """Write the certificates of a batch, end to end."""
    _check_entries(path, sum(one.points.size for one in certificates))
    tables: dict[str, Any] = {
        name: np.concatenate([getattr(one, name) for one in certificates]) for name in _TABLES
    }
    with replacing(path) as draft, draft.open("wb") as file:
        np.savez_compressed(
            file,
            certificate_version=VERSION,
            x=[one.x for one in certificates],
            leaf_counts=[len(one.points) for one in certificates],
            **tables,
        )


def load_certificates(path: str | os.PathLike[str]) -> list[Certificate]:
    with open_arrays(path, suffix=".npz") as file:
        if "certificate_version" not in file.entries:
            raise InputError(f"{path} is not a certificate: it holds {file.listing()}")
        _check_entries(path, max(entry.size for entry in file.entries.values()))
        if (version := file.read("certificate_version").tolist()) != VERSION:
            raise InputError(
                f"{path} has certificate format {version}, and this release reads format "
                f"{VERSION}; upgrade gobmd_cplex"
            )
        names = ("x", "leaf_counts", *_TABLES)
        if missing := [name for name in names if name not in file.entries]:
            raise InputError(f"the certificate {path} is incomplete: it lacks {missing}")
        x, counts, *tables = map(file.read, names)
    if x.ndim != 2 or counts.shape != (len(x),) or counts.dtype.kind not in "iu":
        raise InputError(f"the certificate {path} is damaged: x and leaf_counts do not agree")
    pieces = [np.split(np.atleast_1d(table), np.cumsum(counts)[:-1]) for table in tables]
    return [Certificate(*fields) for fields in zip(x, *pieces, strict=True)]


def _check_entries(path: object, entries: int) -> None:
    if entries > MAX_ENTRIES:
        raise InputError(f"{path} is past the limit of {MAX_ENTRIES} entries (leaves times K)")
