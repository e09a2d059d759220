"""The command `gobmd bounds`."""

from argparse import Namespace
from typing import Any

from ..errors import InputError
from ..files.tables import aligned_by_snr
from ..theory.bounds import antennas_needed, error_bounds
from .output import TABLE_SUFFIXES, check_outputs, write_columns
from .problem_file import link_of
from .streams import show


def run(options: Namespace) -> bool:
    check_outputs([], (options.plot, ()), (options.out, TABLE_SUFFIXES))
    link = {"users": options.users, "snr_db": options.snr, "snr_per": options.snr_per}
    link |= link_of(options).keywords
    columns = _antennas(options, link) if options.antennas is None else _rates(options, link)
    if options.out:
        write_columns(options.out, columns)
    return True


def _rates(options: Namespace, link: dict[str, Any]) -> dict[str, Any]:
    if options.plot:
        from ..study.report import figures, plots

        figures.check_plot_path(options.plot)
    bounds = error_bounds(options.antennas, **link)
    show([bounds])
    if options.plot:
        ax = figures.new_axes()
        band = plots.Band(bounds.snr_db, bounds.ber_lower, bounds.ber_upper)
        plots.draw_band_alone(ax, band, options.snr_per.lower())
        figures.save(ax, options.plot)
    return vars(bounds)


def _antennas(options: Namespace, link: dict[str, Any]) -> dict[str, Any]:
    if options.plot:
        raise InputError("--plot draws error rates, so it needs --antennas")
    necessary, sufficient = antennas_needed(
        ber=options.ber, vector_error_rate=options.vector_error_rate, **link
    )
    columns = {"snr_db": options.snr, "necessary": necessary, "sufficient": sufficient}
    show([aligned_by_snr(columns)])
    return columns
