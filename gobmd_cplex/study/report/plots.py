"""BER curves, of one study or of several on the same axes."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ...errors import InputError
from ..draws.stored import StoredScenario
from .curves import Curve
from .figures import as_mathematics_or_text, place_legend

if TYPE_CHECKING:
    from ...theory.bounds import ErrorBounds

# Okabe and Ito's palette for colour-blind readers. Markers and dashes tell curves apart in grey.
_COLOURS = ("#000000", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_MARKERS = "osD^Ph<>*p"
_DASHES = ("-", "--", "-.", ":")
_BAND_LABEL, _LOWEST_SHOWN = "Bounds on ML", 1e-16  # a band can reach 1e-300 and flatten all else
_AXIS = {"antenna": "SNR (dB)", "user": "$E_s/N_0$ (dB)", "bit": "$E_b/N_0$ (dB)"}


class _Drawn(NamedTuple):
    """A line keeps this, so that the legend can be written again when another study is added."""

    curve: Curve
    study: int
    settings: Mapping[str, Any]
    has_upper_ends: bool  # of the intervals, at points without errors


def draw_curves(
    ax: Axes,
    curves: list[Curve],
    settings: Mapping[str, Any],
    intervals: bool,
    upper_ends: bool,
    band: "ErrorBounds | None",
) -> None:
    earlier = [drawn for _, drawn in _study_lines(ax)]
    snr_per = StoredScenario.of(settings).snr_per
    if other := {StoredScenario.of(drawn.settings).snr_per for drawn in earlier} - {snr_per}:
        raise InputError(
            f"these axes show SNR per {other.pop()}, and this study has it per {snr_per}; "
            "simulate both with the same snr_per"
        )
    study = earlier[-1].study + 1 if earlier else 0
    names = list(dict.fromkeys(one.name for one in [*(drawn.curve for drawn in earlier), *curves]))
    for number, curve in enumerate(curves, start=len(earlier)):
        colour = _COLOURS[names.index(curve.name) % len(_COLOURS)]  # the same in every study
        dashes = _DASHES[study % len(_DASHES)]
        line: Any = _draw(ax, curve, number, colour, dashes, intervals, upper_ends)
        line.gobmd = _Drawn(curve, study, settings, upper_ends and bool((curve.ber == 0).any()))
    _label_axes(ax, snr_per)
    if band is not None:
        _draw_band(ax, band)
    has_data = any(drawn.has_upper_ends or drawn.curve.ber.any() for _, drawn in _study_lines(ax))
    if not has_data and not _has_band(ax):
        ax.set_ylim(min(curve.high.min() for curve in curves) / 10, 1)
    _write_legend(ax)


def draw_band_alone(ax: Axes, band: "ErrorBounds", snr_per: str) -> None:
    _label_axes(ax, snr_per)
    _draw_band(ax, band)
    place_legend(ax, *ax.get_legend_handles_labels())


def _label_axes(ax: Axes, snr_per: str) -> None:
    ax.set_yscale("log")
    ax.xaxis.label.set_text(_AXIS[snr_per])
    ax.yaxis.label.set_text("Bit error rate")
    ax.grid(which="major", alpha=0.4, linewidth=0.6)
    ax.grid(which="minor", axis="y", alpha=0.15, linewidth=0.4)


def _draw_band(ax: Axes, band: "ErrorBounds") -> None:
    """Shade between the bounds. The edges keep the band visible where the bounds meet."""
    order = band.snr_db.argsort()
    label = "" if _has_band(ax) else _BAND_LABEL
    lower = np.maximum(band.ber_lower[order], np.finfo(float).tiny)
    style: Any = {"facecolor": "0.85", "edgecolor": "0.55", "linewidth": 0.8, "zorder": 1}
    ax.fill_between(band.snr_db[order], lower, band.ber_upper[order], label=label, **style)
    if lower.min() < _LOWEST_SHOWN:
        ax.set_ylim(min(_LOWEST_SHOWN, lower.max() / 1e3), 1)


def _has_band(ax: Axes) -> bool:
    return any(shape.get_label() == _BAND_LABEL for shape in ax.collections)


def _draw(
    ax: Axes, curve: Curve, number: int, colour: str, dashes: str, intervals: bool, upper_ends: bool
) -> Line2D:
    """Draw one curve. A point without errors has no measured rate, so the line leaves it out."""
    snr, ber, low, high, unproven = curve.snr_db, curve.ber, curve.low, curve.high, curve.unproven
    seen = ber > 0
    style: Any = {"color": colour, "markerfacecolor": "none", "markeredgewidth": 0.8}
    shown, marker = np.where(seen, ber, np.nan), _MARKERS[number % len(_MARKERS)]
    (line,) = ax.plot(
        snr, shown, marker=marker, linestyle=dashes, linewidth=1, markersize=4.5, **style
    )
    if intervals:
        ax.vlines(snr[seen], low[seen], high[seen], colors=colour, linewidth=0.7)
    if upper_ends:  # those of equal trials coincide, so each method's triangle has its own size
        ax.plot(snr[~seen], high[~seen], "v", markersize=4 + 2 * number, **style)
    if unproven.any():
        ax.plot(snr[unproven > 0], shown[unproven > 0], "x", markersize=9, **style)
    return line


def _study_lines(ax: Axes) -> list[tuple[Line2D, _Drawn]]:
    return [(line, line.gobmd) for line in ax.lines if hasattr(line, "gobmd")]


def _write_legend(ax: Axes) -> None:
    lines = _study_lines(ax)
    settings = [StoredScenario.of(drawn.settings).words() for _, drawn in lines]
    differing = [k for k, column in enumerate(zip(*settings, strict=True)) if len(set(column)) > 1]
    names = [
        ", ".join([drawn.curve.name, *(own[k] for k in differing if not drawn.curve.is_chosen)])
        for (_, drawn), own in zip(lines, settings, strict=True)
    ]
    for (line, drawn), name in zip(lines, names, strict=True):
        notes = []
        if names.count(name) > 1 and any(other.study > 0 for _, other in lines):
            notes.append(f"study {drawn.study + 1}")
        if not drawn.curve.ber.any():
            notes.append("no errors")
        if drawn.curve.unproven.any():
            notes.append(f"×: {drawn.curve.unproven.sum()} solves unproven")
        text = as_mathematics_or_text(name)
        line.set_label(f"{text} ({'; '.join(notes)})" if notes else text)
    handles: list[Artist] = [line for line, _ in lines]
    handles += [own for own in ax.get_legend_handles_labels()[0] if own not in handles]
    if any(drawn.has_upper_ends for _, drawn in lines):
        text = "no errors: 95% upper bound"
        handles.append(Line2D([], [], color="grey", marker="v", mfc="none", ls="", label=text))
    # matplotlib would hide a label that begins with an underscore.
    texts = [str(handle.get_label()) for handle in handles]
    place_legend(ax, handles, [f" {text}" if text.startswith("_") else text for text in texts])
