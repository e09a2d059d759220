"""Figures that suit a column of an IEEE paper, with a legend that covers no data."""

import io
import os
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.mathtext import MathTextParser

from ...errors import InputError
from ...files.atomic import check_writable, replacing
from ...kernels.jit.notice import is_notebook

_INCHES, _POINTS = (3.5, 2.8), 8
_CORNERS: Any = (
    "lower left",
    "upper right",
    "center left",
    "center right",
    "lower right",
    "upper left",
)
_TRUETYPE: Any = {"pdf.fonttype": 42, "ps.fonttype": 42}  # IEEE's checks reject the default, Type 3


class _ColumnFigure(Figure):
    def savefig(self, *arguments: Any, **keywords: Any) -> None:
        with matplotlib.rc_context(_TRUETYPE):
            super().savefig(*arguments, **keywords)


def new_axes() -> Axes:
    """Make axes. Only a notebook gets a pyplot figure, since elsewhere that opens a window."""
    settings: Any = {"figsize": _INCHES, "dpi": 150, "layout": "constrained"}
    if is_notebook():
        from matplotlib import pyplot

        figure = pyplot.figure(FigureClass=_ColumnFigure, **settings)
    else:
        figure = _ColumnFigure(**settings)
    ax = figure.add_subplot()
    ax.tick_params(which="both", labelsize=_POINTS)
    for text in (ax.xaxis.label, ax.yaxis.label, ax.title):
        text.set_fontsize(_POINTS)
    return ax


def check_plot_path(path: str | os.PathLike[str]) -> None:
    if Path(path).suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(f"cannot plot to {path}: name an image type, such as .png, .pdf or .svg")
    check_writable(path)


def save(ax: Axes, path: str | os.PathLike[str]) -> None:
    image = io.BytesIO()  # matplotlib would hide a full disk behind an error of its own
    with matplotlib.rc_context(_TRUETYPE):
        _root(ax).savefig(image, format=Path(path).suffix[1:].lower(), dpi=300)
    with replacing(path) as draft:
        draft.write_bytes(image.getvalue())


def as_mathematics_or_text(label: str) -> str:
    """Return the label if matplotlib can typeset it, and otherwise escape its dollar signs."""
    try:
        for line in label.split("\n"):
            if (line.count("$") - line.count(r"\$")) % 2:
                raise ValueError(line)
            if "$" in line:
                MathTextParser("path").parse(line, prop=FontProperties())
    except (ValueError, RecursionError):
        return label.replace("$", r"\$")
    return label


def place_legend(ax: Axes, handles: list[Artist], texts: list[str]) -> None:
    """Put the legend in the first corner that is free of data, or else above the axes.

    With matplotlib's "best" place, the legend covered data in 4 of 27 ordinary studies.
    """
    size = ax.xaxis.label.get_fontsize()
    style: Any = {"fontsize": 0.9 * float(size), "labelspacing": 0.3, "handlelength": 2.4}
    if old := ax.get_legend():
        old.remove()
    _root(ax).draw_without_rendering()  # settles the limits and the layout
    points, frame = _drawn_points(ax), ax.get_window_extent()
    for corner in _CORNERS:
        box = ax.legend(handles, texts, loc=corner, **style).get_window_extent()
        fits = box.width < frame.width and box.height < frame.height
        if fits and not box.padded(_root(ax).dpi / 20).count_contains(points):
            return
    for columns in (3, 2, 1):
        place = (0.5, 1.12 if ax.get_title() else 1.0)
        above: Any = {"loc": "lower center", "bbox_to_anchor": place, "ncols": columns}
        legend = ax.legend(handles, texts, frameon=False, columnspacing=1, **above, **style)
        if legend.get_window_extent().width < frame.width:
            return


def _drawn_points(ax: Axes) -> Any:
    """Return closely spaced points along every line, in screen coordinates."""
    paths = [(line.get_transform(), line.get_xydata()) for line in ax.lines]
    paths += [(c.get_transform(), path.vertices) for c in ax.collections for path in c.get_paths()]
    steps, points = np.linspace(0, 1, 50)[:, np.newaxis, np.newaxis], [np.empty((0, 2))]
    for transform, data in paths:
        ends = transform.transform(np.asarray(data, float))
        points += [ends, (ends[:-1] + steps * np.diff(ends, axis=0)).reshape(-1, 2)]
    return np.concatenate(points)


def _root(ax: Axes) -> Any:
    figure: Any = ax.figure
    return figure.figure  # of a subfigure too
