"""The entries of a legend, written again for all curves whenever some are added."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ..draws.stored import StoredScenario, differing
from .curves import FEW_ERRORS, SNR, Curve, joined_names
from .figures import as_mathematics_or_text, place_legend
from .measures import ERROR_RATES

_GREY = "0.35"


class _Drawn(NamedTuple):
    """What a line knows of itself. Pickled figures hold these, so a new field needs a default."""

    curve: Curve
    style: int  # the number of its line style
    settings: Mapping[str, Any]
    has_upper_ends: bool  # of the intervals, at points without errors
    x_name: str = SNR
    measure: str = "ber"

    @property
    def method(self) -> str:
        return self.curve.method or self.curve.name

    @property
    def words(self) -> dict[str, str]:
        measure = {"measure": ERROR_RATES.get(self.measure, "")}
        # `settings` are those of a plot's first study, so they only serve a curve without words.
        return {**measure, **(self.curve.words or StoredScenario.of(self.settings).words())}


def study_lines(ax: Axes) -> list[tuple[Line2D, _Drawn]]:
    return [(line, line.gobmd) for line in ax.lines if hasattr(line, "gobmd")]


def write_legend(ax: Axes) -> None:
    """Name each curve, or each method and each setting once if that takes fewer entries."""
    lines = study_lines(ax)
    settings = _setting_names([drawn for _, drawn in lines])
    handles: list[Artist] = _label_curves(lines, settings)
    by_method: dict[str, list[tuple[Line2D, _Drawn]]] = {}
    for line, drawn in lines:
        by_method.setdefault(drawn.method, []).append((line, drawn))
    has_one_name_each = all(
        drawn.curve.name == other.curve.name
        for own in by_method.values()
        for _, drawn in own
        for _, other in own
        if drawn.curve.is_chosen
    )
    if has_one_name_each and len(by_method) + len(settings) < len(handles):
        settings = _numbered_where_alike(settings)
        handles = [_method_entry(own, settings) for own in by_method.values()]
        for style, line in {drawn.style: line for line, drawn in lines}.items():
            handles.append(_entry(settings[style], like=line, color=_GREY, marker=""))
    handles += [own for own in ax.get_legend_handles_labels()[0] if not hasattr(own, "gobmd")]
    keys: Any = {"color": _GREY, "ls": "", "mfc": "white", "ms": 4.2, "mew": 0.7}
    if any((drawn.curve.has_few_errors & (drawn.curve.y > 0)).any() for _, drawn in lines):
        has_blocks = any("blocks of" in drawn.words["block_length"] for _, drawn in lines)
        kind = "wrong blocks" if has_blocks else "errors"
        handles.append(_entry(f"< {FEW_ERRORS} {kind}", marker="o", **keys))
    if any(drawn.has_upper_ends for _, drawn in lines):
        handles.append(_entry("no errors: 95% upper bound", marker="v", **keys))
    # matplotlib would hide a label that begins with an underscore.
    texts = [str(handle.get_label()) for handle in handles]
    place_legend(ax, handles, [f" {text}" if text.startswith("_") else text for text in texts])


def _setting_names(all_drawn: list[_Drawn]) -> dict[int, str]:
    """Return for each line style the words in which its setting differs from the others."""
    described = {drawn.style: drawn.words for drawn in all_drawn}
    names = differing(list(described.values()))
    return {
        style: ", ".join(filter(None, map(words.get, names))) for style, words in described.items()
    }


def _numbered_where_alike(settings: dict[int, str]) -> dict[int, str]:
    names = list(settings.values())
    return {
        style: name if names.count(name) == 1 else f"{name}, study {style + 1}".lstrip(", ")
        for style, name in settings.items()
    }


def _label_curves(lines: list[tuple[Line2D, _Drawn]], settings: dict[int, str]) -> list[Artist]:
    """Give a full label to each curve, and return those lines. Many users' lines share one."""
    curves: dict[tuple[str, int], list[tuple[Line2D, _Drawn]]] = {}
    for line, drawn in lines:
        setting = "" if drawn.curve.is_chosen else settings[drawn.style]
        name = ", ".join(filter(None, [drawn.curve.name, setting]))
        curves.setdefault((name, drawn.style), []).append((line, drawn))
    labelled: list[Artist] = []
    for (name, style), own in curves.items():
        notes = [f"study {style + 1}"] if sum(name == other for other, _ in curves) > 1 else []
        for line, drawn in {drawn.method: (line, drawn) for line, drawn in own}.values():
            same = [other for _, other in own if other.method == drawn.method]
            gaps = _gaps(drawn.measure, np.concatenate([other.curve.y for other in same]))
            line.set_label(_with_notes(name, [*notes, gaps], [drawn]))
            labelled.append(line)
    return labelled


def _method_entry(own: list[tuple[Line2D, _Drawn]], settings: dict[int, str]) -> Line2D:
    all_drawn = [drawn for _, drawn in own]
    gaps: dict[str, list[str]] = {}
    for style, measure in {drawn.style: drawn.measure for drawn in all_drawn}.items():
        values = np.concatenate([drawn.curve.y for drawn in all_drawn if drawn.style == style])
        gaps.setdefault(_gaps(measure, values), []).append(settings[style])
    notes = [f"{gap}: {' and '.join(names)}" for gap, names in gaps.items() if gap]
    name = joined_names([drawn.curve.name for drawn in all_drawn])
    each_once = list({drawn.style: drawn for drawn in all_drawn}.values())
    return _entry(_with_notes(name, notes, each_once), like=own[0][0], ls="")


def _gaps(measure: str, y: Any) -> str:
    """Say why a curve, or a part of it, is not there."""
    if np.isnan(y).any():
        return "unknown" if np.isnan(y).all() else "partly unknown"
    return "" if y.any() else "no errors" if measure in ERROR_RATES else "always 0"


def _with_notes(name: str, notes: list[str], all_drawn: list[_Drawn]) -> str:
    if unproven := sum(drawn.curve.unproven.sum() for drawn in all_drawn):
        notes = [*notes, f"×: {unproven} solves unproven"]
    text = as_mathematics_or_text(name)
    return f"{text} ({'; '.join(filter(None, notes))})" if any(notes) else text


def _entry(text: str, like: Line2D | None = None, **look: Any) -> Line2D:
    entry = Line2D([], [])
    if like is not None:
        entry.update_from(like)
    entry.set(label=text, **look)
    return entry
