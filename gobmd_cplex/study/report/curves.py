"""A study's curves, with the names that a legend gives them."""

from collections.abc import Mapping
from typing import NamedTuple

from ...detectors.declared import DECLARED, ML, names_of
from ...errors import InputError
from ...problem.arrays import Floats, Integers
from ..draws.stored import StoredScenario
from .measures import Measures

_EXACT = [ML, *names_of(is_exact=True)]
_APPROXIMATE = {name: DECLARED[name].legend for name in names_of(is_exact=False)}


class Curve(NamedTuple):
    name: str
    is_chosen: bool  # the user gave this name, so nothing is added to it
    snr_db: Floats
    ber: Floats
    low: Floats
    high: Floats
    unproven: Integers


def curves_of(study: Measures, chosen: Mapping[str, str]) -> list[Curve]:
    """Return one curve for each method. `chosen` holds the names that the user has given."""
    names, order = {**_default_names(study), **chosen}, study.snr_db.argsort()
    return [
        Curve(
            name=names[label],
            is_chosen=label in chosen,
            snr_db=study.snr_db[order],
            ber=study.ber[label][order],
            low=study.ber_low[label][order],
            high=study.ber_high[label][order],
            unproven=study.unproven[label][order],
        )
        for label in study.methods
    ]


def _default_names(study: Measures) -> dict[str, str]:
    """Call an exact method's curve ML, unless constraints kept it from the ML vectors."""
    ml = "ML for the estimate" if StoredScenario.of(study.settings).knowledge.pilots else "ML"
    exact = [
        label
        for label, rate in study.ml_rate.items()
        if label.lower() in _EXACT and ((rate == 1) | (study.unproven[label] > 0)).all()
    ]
    names = {label: _APPROXIMATE.get(label, label) for label in study.methods}
    return names | {label: ml if len(exact) == 1 else f"{ml} ({label})" for label in exact}


def checked_labels(labels: object, methods: list[str]) -> dict[str, str]:
    """Check the `labels` keyword of `Study.plot`."""
    if labels is not None and not isinstance(labels, Mapping):
        raise InputError(f"labels must map methods to legend text, not {labels!r}")
    if unknown := [key for key in labels or {} if key not in methods]:
        raise InputError(f"there is no method {unknown[0]!r} to label; the methods are {methods}")
    return {key: str(text) for key, text in (labels or {}).items()}
