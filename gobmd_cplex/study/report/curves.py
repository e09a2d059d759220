"""Which curves a plot of some studies has, and what a legend calls them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...detectors.declared import DECLARED, ML, names_of
from ...errors import InputError
from ...problem.arrays import Array, Flags, Floats, Integers
from ..draws.stored import StoredScenario, differing
from .measures import ERROR_RATES, Measures, is_lower_bound

SNR, IN_WORDS = "snr_db", "settings in words"  # what an x axis shows, unless it is one setting
FEW_ERRORS = 10

_EXACT = [ML, *names_of(is_exact=True)]
_APPROXIMATE = {name: DECLARED[name].legend for name in names_of(is_exact=False)}
_MOST_NAMED_USERS = 6  # more could not be told apart by their line styles


class Curve(NamedTuple):
    """One line of a plot. Pickled figures hold these, so a new field needs a default."""

    name: str
    is_chosen: bool  # the user gave this name, so nothing is added to it
    x: Array
    y: Floats
    low: Floats
    high: Floats
    unproven: Integers
    has_few_errors: Flags = np.zeros(1, bool)
    method: str = ""  # curves that have the same one share their colour and marker
    is_ml: bool = False
    words: Mapping[str, str] = {}  # for its setting, as from `StoredScenario.words`


class Series(NamedTuple):
    """Studies of one setting, whose points are joined. Each has its places on the x axis."""

    words: dict[str, str]
    members: list[tuple[Array, Measures]]

    def joined(self, values: Sequence[Array]) -> tuple[Array, Array]:
        """Return x, and an array for each member as one array, both from left to right."""
        x = np.concatenate([x for x, _ in self.members])
        order = np.arange(len(x)) if x.dtype.kind == "U" else x.argsort()
        return x[order], np.concatenate(values)[order]


def series_of(studies: Sequence[Measures]) -> tuple[str, list[Series]]:
    """Return what the x axis shows, and the series. Only studies of a single SNR are joined."""
    scenarios = [StoredScenario.of(study.settings) for study in studies]
    are_points = all(len(study.snr_db) == 1 for study in studies)
    has_one_snr = are_points and len({study.snr_db[0] for study in studies}) == 1
    x_name, on_axis = _x_axis(scenarios) if has_one_snr else (SNR, [])
    series: list[Series] = []
    for study, scenario in zip(studies, scenarios, strict=True):
        x, words = study.snr_db, scenario.words()
        if on_axis:
            place = "\n".join(words[name] for name in on_axis if name in words)
            x = np.array([scenario.numbers().get(x_name, place)])
            words |= dict.fromkeys(on_axis, "") | {SNR: f"{study.snr_db[0]:g} dB"}
        for one in series if are_points else ():
            taken = {label for at, other in one.members if at == x for label in other.methods}
            if not differing([one.words, words]) and taken.isdisjoint(study.methods):
                one.words.update(words)
                one.members.append((x, study))
                break
        else:
            series.append(Series(words, [(x, study)]))
    return x_name, series


def _x_axis(scenarios: list[StoredScenario]) -> tuple[str, list[str]]:
    """Choose the setting with the most values, or all that differ if they vary together."""
    described = [scenario.words() for scenario in scenarios]
    if not (names := differing(described)):
        return SNR, []
    name = max(names, key=lambda name: len({words.get(name) for words in described}))
    others = {tuple(words.get(other) for other in names if other != name) for words in described}
    if len(others) == len({tuple(words.values()) for words in described}):
        return IN_WORDS, names
    is_number = all(math.isfinite(one.numbers().get(name, math.nan)) for one in scenarios)
    return name if is_number else IN_WORDS, [name]


def curves_of(series: Series, measure: str, chosen: Mapping[str, str]) -> list[list[Curve]]:
    """Return the curves in lists that share a line style. `chosen` holds the user's own names."""
    studies = [study for _, study in series.members]
    if not isinstance(getattr(studies[0], measure), dict):  # it belongs to no method
        x, y = series.joined([getattr(study, measure) for study in studies])
        name, none = "Trials" if measure == "trials" else "Estimate", np.zeros(len(x), int)
        return [[Curve(name, False, x, y, y, y, none, method=name, words=series.words)]]
    labels = dict.fromkeys(label for study in studies for label in study.methods)
    if measure != "user_ber":
        return [[_curve(series, label, measure, chosen) for label in labels]]
    users = max(rates.shape[1] for study in studies for rates in study.user_ber.values())
    by_user = [[_curve(series, one, measure, chosen, k) for one in labels] for k in range(users)]
    if users > _MOST_NAMED_USERS:
        return [[curve for curves in by_user for curve in curves]]
    return [
        [curve._replace(words=series.words | {"user": f"user {k}"}) for curve in curves]
        for k, curves in enumerate(by_user, start=1)
    ]


def _curve(
    series: Series, label: str, measure: str, chosen: Mapping[str, str], user: int | None = None
) -> Curve:
    series = series._replace(members=[one for one in series.members if label in one[1].methods])
    columns = [_columns(study, label, measure, user) for _, study in series.members]
    x, table = series.joined(columns)
    y, low, high, unproven, errors = table.T
    names = [_names(study, label) for _, study in series.members]
    return Curve(
        chosen.get(label, joined_names([name for name, _ in names])),
        label in chosen,
        *(x, y, low, high, unproven.astype(int)),
        has_few_errors=(errors < FEW_ERRORS) & (measure in ERROR_RATES),
        method=names[0][1],
        is_ml=all(_ml_labels(study)[:1] == [label] for _, study in series.members),
        words=series.words,
    )


def _columns(study: Measures, label: str, measure: str, user: int | None) -> Floats:
    """Return for each SNR the value, its interval, the unproven solves and the wrong blocks."""
    y: Any = getattr(study, measure)[label]
    blocks = study.trials / StoredScenario.of(study.settings).block_length
    errors = np.round(study.block_error_rate[label] * blocks)
    if user is not None:  # a user has about its share of the errors
        total, y = y.sum(axis=1), y[:, user] if user < y.shape[1] else np.full(len(y), np.nan)
        errors = np.minimum(errors, study.symbol_errors[label] * y / np.where(total, total, 1))
    others = study.ber_low[label], study.ber_high[label], study.unproven[label]
    return np.column_stack([y, *others, errors])


def joined_names(names: list[str]) -> str:
    """Give one name to what is called ML in some studies, and ML for the estimate in others."""
    return " / ".join(sorted(set(names), key=lambda name: (len(name), name)))


def _names(study: Measures, label: str) -> tuple[str, str]:
    """Return a method's name in the legend, and the name that it has in every study."""
    if is_lower_bound(study, label):
        return (f"Lower bound ({label})",) * 2
    exact = [one for one in _ml_labels(study) if one.lower() in _EXACT]
    if label not in exact:
        return (_APPROXIMATE.get(label, label),) * 2
    which = f" ({label})" if len(exact) > 1 else ""
    has_pilots = StoredScenario.of(study.settings).knowledge.pilots
    return f"ML{' for the estimate' if has_pilots else ''}{which}", f"ML{which}"


def _ml_labels(study: Measures) -> list[str]:
    """Return the exact methods, unless constraints kept them from the ML vectors.

    Under a label of the user's own, an exact method shows by its nodes.
    """
    return [
        label
        for label, rate in study.ml_rate.items()
        if (label.lower() in _EXACT or study.nodes[label].any())
        and ((rate == 1) | (study.unproven[label] > 0)).all()
    ]


def checked_labels(labels: object, methods: list[str]) -> dict[str, str]:
    """Check the `labels` keyword of `Study.plot`."""
    if labels is not None and not isinstance(labels, Mapping):
        raise InputError(f"labels must map methods to legend text, not {labels!r}")
    if unknown := [key for key in labels or {} if key not in methods]:
        raise InputError(f"there is no method {unknown[0]!r} to label; the methods are {methods}")
    return {key: str(text) for key, text in (labels or {}).items()}
