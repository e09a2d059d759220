"""The command `gobmd bounds`."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..files.formats.mat5_writing import write_mat
from ..files.tables import aligned, write_csv
from ..theory.bounds import antennas_needed, error_bounds
from .output import check_outputs
from .problem_file import signal_of_sweep
from .streams import show

_FORMAT_VERSION = 1


def run(options: Namespace) -> bool:
    check_outputs([], (options.plot, ()), (options.out, (".csv", ".mat")))
    link = {"users": options.users, "snr_db": options.snr, "snr_per": options.snr_per}
    link |= signal_of_sweep(options)
    columns = _antennas(options, link) if options.antennas is None else _rates(options, link)
    if options.out and Path(options.out).suffix.lower() == ".mat":
        write_mat(options.out, columns | {"format_version": _FORMAT_VERSION})
    elif options.out:
        write_csv(
            options.out, (row | {"format_version": _FORMAT_VERSION} for row in _rows(columns))
        )
    return True


def _rates(options: Namespace, link: dict[str, Any]) -> dict[str, Any]:
    if options.plot:
        from ..study.report import figures, plots

        figures.check_plot_path(options.plot)
    bounds = error_bounds(options.antennas, **link)
    show([bounds])
    if options.plot:
        ax = figures.new_axes()
        plots.draw_band_alone(ax, bounds, options.snr_per.lower())
        figures.save(ax, options.plot)
    return vars(bounds)


def _antennas(options: Namespace, link: dict[str, Any]) -> dict[str, Any]:
    if options.plot:
        raise InputError("--plot draws error rates, so it needs --antennas")
    necessary, sufficient = antennas_needed(
        ber=options.ber, vector_error_rate=options.vector_error_rate, **link
    )
    columns = {"snr_db": options.snr, "necessary": necessary, "sufficient": sufficient}
    show([aligned(row | {"snr_db": f"{row['snr_db']:g}"} for row in _rows(columns))])
    return columns


def _rows(columns: dict[str, Any]) -> list[dict[str, Any]]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
