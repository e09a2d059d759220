"""Curves on axes: a method has one colour and marker, and a setting has one line style."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from ...errors import InputError
from ...problem.arrays import Array, Floats
from ...problem.checks import flag
from ..draws.stored import StoredScenario
from . import figures
from .curves import IN_WORDS, SNR, Curve, Series, checked_labels, curves_of, series_of
from .legend import _Drawn, study_lines, write_legend
from .measures import AXES, ERROR_RATES, Measures, checked_measure

# Okabe and Ito's palette for colour-blind readers. Markers and dashes tell curves apart in grey.
_BLACK, _COLOURS = "#000000", ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_MARKERS = "sD^Ph<>*p"  # ML has the circle
_DASHES: Any = ("-", "--", ":", "-.", (0, (4, 1.5, 1, 1.5, 1, 1.5)), (0, (2, 4)), (0, (10, 2)))
_BAND_LABEL, _LOWEST_SHOWN = "Bounds on ML", 1e-16  # a band can reach 1e-300 and flatten all else
_SNR_AXES = {"antenna": "SNR (dB)", "user": "$E_s/N_0$ (dB)", "bit": "$E_b/N_0$ (dB)"}
_X_AXES = {"correlation": "Correlation ρ", "adc_bits": "Bits of the ADC", IN_WORDS: ""}
_LINEAR = ("ml_rate", "unproven")


class Band(NamedTuple):
    x: Array
    lower: Floats
    upper: Floats


def plot_studies(
    studies: Sequence[Measures],
    path: str | os.PathLike[str] | None,
    ax: Axes | None,
    measure: object,
    labels: object,
    **additions: object,
) -> Axes:
    """Do what `Study.plot` describes. The additions are `intervals`, `bounds` and `theory`."""
    wanted = {name: flag(name, value) for name, value in additions.items()}
    name = checked_measure(measure, **wanted)
    methods = list(dict.fromkeys(label for study in studies for label in study.methods))
    chosen = checked_labels(labels, methods)
    if path is not None:
        figures.check_plot_path(path)
    x_name, series = series_of(studies)
    bands = list(map(_band_of, series)) if wanted["theory"] else []
    curves = [own for one in series for own in curves_of(one, name, chosen)]
    ax, settings = figures.new_axes() if ax is None else ax, studies[0].settings
    draw_curves(ax, curves, settings, wanted["intervals"], wanted["bounds"], bands, x_name, name)
    if path is not None:
        figures.save(ax, path)
    return ax


def _band_of(series: Series) -> Band:
    from ...theory.bounds import check_covered, error_bounds

    ends = []
    for _, study in series.members:
        scenario = StoredScenario.of(study.settings)
        check_covered(scenario.link)
        bounds = error_bounds(snr_db=study.snr_db, **scenario.keywords())
        ends.append(np.column_stack([bounds.ber_lower, bounds.ber_upper]))
    x, joined = series.joined(ends)
    return Band(x, *joined.T)


def draw_curves(
    ax: Axes,
    curves: list[list[Curve]],
    settings: Mapping[str, Any],
    intervals: bool,
    upper_ends: bool = False,
    bands: Sequence[Band] = (),
    x_name: str = SNR,
    measure: str = "ber",
) -> None:
    """Add curves to the axes. Those of one inner list share a line style."""
    snr_per, added = StoredScenario.of(settings).snr_per, []
    for _, earlier in study_lines(ax):
        _check_same_axes(earlier, snr_per, x_name, measure)
    for alike in curves:
        drawn = _Drawn(alike[0], 0, settings, False, x_name, measure)
        drawn = drawn._replace(style=_style_for(ax, drawn, {curve.method for curve in alike}))
        for curve in alike:
            has_upper_ends = upper_ends and bool((curve.y == 0).any())
            added.append(_draw_line(ax, drawn._replace(curve=curve, has_upper_ends=has_upper_ends)))
    for line in added:
        _mark_points(ax, line, intervals)
    _label_axes(ax, snr_per, x_name, {measure, *(drawn.measure for _, drawn in study_lines(ax))})
    for band in bands:
        _draw_band(ax, band)
    lines = study_lines(ax)
    has_data = any(d.has_upper_ends or np.isfinite(line.get_ydata()).any() for line, d in lines)
    if not has_data and not _has_band(ax):
        ax.set_ylim(min(drawn.curve.high.min() for _, drawn in lines) / 10, 1, auto=None)
    write_legend(ax)


def draw_band_alone(ax: Axes, band: Band, snr_per: str) -> None:
    _label_axes(ax, snr_per, SNR, {"ber"})
    order = band.x.argsort()
    _draw_band(ax, Band(*(values[order] for values in band)))
    write_legend(ax)


def _check_same_axes(earlier: _Drawn, snr_per: str, x_name: str, measure: str) -> None:
    if (other := StoredScenario.of(earlier.settings).snr_per) != snr_per:
        raise InputError(
            f"these axes show SNR per {other}, and this study has it per {snr_per}; "
            "simulate both with the same snr_per"
        )
    fits = earlier.measure == measure or {earlier.measure, measure} <= ERROR_RATES.keys()
    if earlier.x_name != x_name or not fits:
        raise InputError(
            f"these axes show {earlier.measure} against {earlier.x_name}, so they cannot take "
            f"{measure} against {x_name}; draw it on other axes"
        )


def _style_for(ax: Axes, new: _Drawn, methods: set[str]) -> int:
    """Return the line style that this setting has, unless one of these methods has it already."""
    earlier = [drawn for _, drawn in study_lines(ax)]
    same = {drawn.style for drawn in earlier if drawn.words == new.words}
    free = same - {drawn.style for drawn in earlier if drawn.method in methods}
    return min(free, default=max((drawn.style + 1 for drawn in earlier), default=0))


def _colour_and_marker(ax: Axes, new: _Drawn) -> tuple[Any, Any]:
    taken = {d.method: (line.get_color(), line.get_marker()) for line, d in study_lines(ax)}
    if new.method in taken:
        return taken[new.method]
    colours, markers = ([look[k] for look in taken.values()] for k in (0, 1))
    if new.curve.is_ml:
        return _BLACK, min("o" + _MARKERS, key=markers.count)
    return min(_COLOURS, key=colours.count), min(_MARKERS, key=markers.count)


def _draw_line(ax: Axes, drawn: _Drawn) -> Line2D:
    """Draw one curve. A logarithmic axis has no place for 0, so the line leaves that point out."""
    curve, (colour, marker) = drawn.curve, _colour_and_marker(ax, drawn)
    rounds, dashes = divmod(drawn.style, len(_DASHES))
    (line,) = ax.plot(
        curve.x,
        curve.y if drawn.measure in _LINEAR else np.where(curve.y > 0, curve.y, np.nan),
        color=colour,
        linestyle=_DASHES[dashes],
        linewidth=1 + 0.8 * rounds,
        marker=marker,
        markersize=2.8 if marker == "o" else 4.2,  # so that another marker shows behind ML's
        markeredgewidth=0.7,
        zorder=2.5 if curve.is_ml else 2,
    )
    vars(line)["gobmd"] = drawn
    return line


def _mark_points(ax: Axes, line: Any, intervals: bool) -> None:
    """Show which points of a curve are uncertain, have no errors, or are unproven."""
    curve, shown = line.gobmd.curve, line.get_ydata()
    seen, unproven = np.isfinite(shown), curve.unproven > 0
    style: Any = {"color": line.get_color(), "mew": 0.7, "ls": "", "zorder": line.get_zorder()}
    if (few := curve.has_few_errors & seen).any():
        line.set_markevery(~few)
        look = {"marker": line.get_marker(), "ms": line.get_markersize(), "mfc": "white"}
        ax.plot(curve.x[few], shown[few], **look, **style)
    if intervals:
        ax.vlines(curve.x[seen], curve.low[seen], curve.high[seen], style["color"], linewidth=0.7)
    if line.gobmd.has_upper_ends:  # those of equal trials coincide, so each method has its own size
        methods = list(dict.fromkeys(drawn.method for _, drawn in study_lines(ax)))
        size, at = 4 + 2 * methods.index(line.gobmd.method), curve.y == 0
        ax.plot(curve.x[at], curve.high[at], marker="v", ms=size, mfc="none", **style)
    if unproven.any():
        ax.plot(curve.x[unproven], shown[unproven], marker="x", ms=9, **style)


def _label_axes(ax: Axes, snr_per: str, x_name: str, measures: set[str]) -> None:
    if measures.isdisjoint(_LINEAR):
        ax.set_yscale("log")
    x_label = _X_AXES.get(x_name, x_name.replace("_", " ").capitalize())
    ax.xaxis.label.set_text(_SNR_AXES[snr_per] if x_name == SNR else x_label)
    ax.yaxis.label.set_text(AXES[min(measures)] if len(measures) == 1 else "Error rate")
    ax.grid(which="major", alpha=0.4, linewidth=0.6)
    ax.grid(which="minor", axis="y", alpha=0.15, linewidth=0.4)
    places = {x for _, drawn in study_lines(ax) for x in drawn.curve.x.tolist()}
    if x_name == IN_WORDS:
        longest = max(len(line) for words in places for line in words.split("\n"))
        ax.tick_params("x", labelrotation=45 if longest * len(places) > 55 else 0)
    elif x_name not in (SNR, "correlation"):
        _count_along_x(ax, sorted(places))


def _count_along_x(ax: Axes, counts: list[float]) -> None:
    """Put the ticks at whole numbers. Counts that at least double get a logarithmic axis."""
    if len(counts) > 3 and (np.diff(counts) >= counts[:-1]).all():
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter(ScalarFormatter())
        ax.set_xticks(counts)
        ax.set_xticks([], minor=True)
    else:
        ax.set_xscale("linear")
        ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 4, 8, 10], integer=True))


def _draw_band(ax: Axes, band: Band) -> None:
    """Shade between the bounds. The edges keep the band visible where the bounds meet."""
    label = "" if _has_band(ax) else _BAND_LABEL
    lower = np.maximum(band.lower, np.finfo(float).tiny)
    style: Any = {"facecolor": "0.85", "edgecolor": "0.55", "linewidth": 0.8, "zorder": 1}
    ax.fill_between(band.x, lower, band.upper, label=label, **style)
    if lower.min() < _LOWEST_SHOWN:
        ax.set_ylim(min(_LOWEST_SHOWN, lower.max() / 1e3), 1)


def _has_band(ax: Axes) -> bool:
    return any(shape.get_label() == _BAND_LABEL for shape in ax.collections)
