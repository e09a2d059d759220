"""Figures that suit a column of an IEEE paper, with a legend that covers no data."""

import io
import itertools
import os
import textwrap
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
from matplotlib.transforms import Bbox, ScaledTranslation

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
# A handle must be long enough to show a dash and a dot on each side of its marker.
_SPACING: Any = {"handlelength": 3.2, "handletextpad": 0.5, "labelspacing": 0.3, "columnspacing": 1}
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
    """Put the legend in the first corner that is free of data, or else below the axes.

    With matplotlib's "best" place, the legend covered data in 4 of 27 ordinary studies. Above the
    axes, it would meet a title that is set later.
    """
    root, own_size = _root(ax), 0.9 * float(ax.xaxis.label.get_fontsize())
    sizes = sorted({own_size, min(own_size, 0.9 * _POINTS)}, reverse=True)
    if old := ax.get_legend():
        old.remove()
    _keep_room_below(ax, 0.0)
    root.draw_without_rendering()  # settles the limits and the layout
    points, frame = _drawn_points(ax), ax.get_window_extent()
    for size, corner in itertools.product(sizes, _CORNERS):
        box = ax.legend(handles, texts, loc=corner, fontsize=size, **_SPACING).get_window_extent()
        fits = box.width < frame.width and box.height < frame.height
        if fits and not box.padded(root.dpi / 20).count_contains(points):
            return
    _place_below(ax, handles, texts, sizes[-1])


def _place_below(ax: Axes, handles: list[Artist], texts: list[str], size: float) -> None:
    """Use as many columns as fit under the axes and their labels."""
    root, frame = _root(ax), ax.get_window_extent()
    whole = Bbox.union(
        [frame, *filter(None, (one.get_tightbbox() for one in (ax.xaxis, ax.yaxis)))]
    )
    left, down = (whole.p0 - frame.p0) / root.dpi
    anchor = ax.transAxes + ScaledTranslation(left / 2, down, root.dpi_scale_trans)
    style: Any = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": anchor}
    style |= {"fontsize": size, "frameon": False, "borderaxespad": 0.2, "borderpad": 0.2}
    letters = max(int(1.7 * (72 * whole.width / root.dpi / size - 4)), 10)  # that fit on a line
    wrapped = [text if "$" in text else textwrap.fill(text, letters) for text in texts]
    for columns, shown in [*((count, texts) for count in (4, 3, 2, 1)), (1, wrapped)]:
        box = ax.legend(handles, shown, ncols=columns, **style, **_SPACING).get_window_extent()
        if box.width < whole.width:
            break
    _keep_room_below(ax, max(box.height, 1 - box.y0) / root.dpi)  # a label may overhang already


def _keep_room_below(ax: Any, inches: float) -> None:
    """Make room for a legend. Our own figure grows, so that its axes keep their size."""
    root, more = _root(ax), inches - getattr(ax, "gobmd_room", 0.0)
    ax.gobmd_room = inches
    if more and isinstance(root, _ColumnFigure):
        root.set_figheight(root.get_figheight() + more)
    elif more and root.get_layout_engine() is None:
        left, bottom, width, height = ax.get_position(original=True).bounds
        share = min(more * root.dpi / ax.figure.bbox.height, height / 2)
        ax.gobmd_room -= more - share * ax.figure.bbox.height / root.dpi
        ax.set_position((left, bottom + share, width, height - share))
        ax.set_in_layout(True)  # which setting a position turns off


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
