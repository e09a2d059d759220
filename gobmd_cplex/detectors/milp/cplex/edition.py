"""Which edition of CPLEX is loaded, and whether a model fits in it."""

import functools
import multiprocessing

from ....errors import LicenseError, warn
from .licence import COMMUNITY_LIMIT, licence_advice, too_large, visible_studio
from .runtime import load_cplex, open_model
from .solver_thread import run


def check_edition(n_rows: int, n_integers: int) -> None:
    """Refuse by size alone, so that whether a size works never depends on the draw."""
    if n_rows + n_integers > COMMUNITY_LIMIT and is_community_edition():
        raise too_large(n_rows + n_integers, n_rows)
    _mention_unused_studio()


@functools.cache
def _mention_unused_studio() -> None:
    """Warn once if pip's cplex hides a licensed Studio, from the user's own models too."""
    is_helper = multiprocessing.current_process().name.startswith("Loky")  # its caller has said it
    if not is_helper and visible_studio() and is_community_edition():
        warn(
            "a CPLEX Studio is installed, but Python loaded the Community Edition, which limits "
            f"every model, your own too, to {COMMUNITY_LIMIT} variables. {licence_advice()}"
        )


def describe_cplex() -> str:
    edition = "Community Edition" if is_community_edition() else "full edition"
    return f"{load_cplex().__version__}, {edition}"


@functools.cache
def is_community_edition() -> bool:
    """Solve an empty model past the limit, since no call of CPLEX names its edition."""
    with open_model() as model:
        model.continuous_var_list(COMMUNITY_LIMIT + 1)
        try:
            run(model.cplex)
        except LicenseError:
            return True
    return False
