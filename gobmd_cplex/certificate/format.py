"""The certificate and its file."""

import os
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..files.atomic import replacing
from ..files.reading import open_arrays

FORMAT, VERSION = "gobmd-certificate", 1
MAX_ENTRIES = 2**25  # leaves times K, at 10 bytes each


@dataclass(frozen=True, eq=False)
class Certificate:
    """Boxes that partition the search space, each with a point whose tangent closes it.

    All three arrays are leaves by K, in odd integer levels with real parts first, and the leaves
    are in depth-first order. Nothing here is trusted: `verify` recomputes every bound.
    """

    lower: Array
    upper: Array
    points: Array

    def __len__(self) -> int:
        return len(self.points)

    def __repr__(self) -> str:
        return f"Certificate({len(self)} leaves)"

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one `.npz` file, under exactly this name."""
        with replacing(path) as draft, draft.open("wb") as file:
            np.savez_compressed(
                file,
                format=FORMAT,
                version=VERSION,
                lower=self.lower,
                upper=self.upper,
                points=self.points,
            )

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Certificate":
        """Read a file that `save` wrote."""
        with open_arrays(path, suffix=".npz") as file:
            shapes = {name: entry.shape for name, entry in file.entries.items()}
            if shapes.get("format") != () or str(file.read_any("format")) != FORMAT:
                raise InputError(f"{path} is not a certificate: it holds {sorted(shapes)}")
            missing = {"version", "lower", "upper", "points"} - set(shapes)
            if missing:
                raise InputError(f"the certificate {path} is incomplete: it lacks {sorted(missing)}")
            version = file.read("version").tolist()
            if version != VERSION:
                raise InputError(
                    f"{path} has certificate format {version}, and this release reads format "
                    f"{VERSION}; upgrade gobmd_cplex"
                )
            if any(entry.size > MAX_ENTRIES for entry in file.entries.values()):
                raise InputError(f"{path} is past the limit of {MAX_ENTRIES} entries (leaves x K)")
            return cls(file.read("lower"), file.read("upper"), file.read("points"))
