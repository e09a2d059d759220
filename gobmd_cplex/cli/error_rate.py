"""The command `gobmd error-rate`."""

from argparse import Namespace

from ..study.error_rate.estimate import ml_error_rate
from ..study.error_rate.result import columns_of
from .output import TABLE_SUFFIXES, check_outputs, write_columns
from .problem_file import link_of
from .streams import show


def run(options: Namespace) -> bool:
    check_outputs([], (options.plot, ()), (options.out, TABLE_SUFFIXES))
    if options.plot:
        from ..study.report import figures

        figures.check_plot_path(options.plot)
    names = ("snr_per", "precision", "time_limit", "seed", "workers")
    keywords = {name: getattr(options, name) for name in names}
    keywords |= link_of(options, antennas=options.antennas).keywords
    rates = ml_error_rate(options.antennas, options.users, options.snr, **keywords)
    show([rates])
    if options.out:
        write_columns(options.out, columns_of(rates))
    if options.plot:
        figures.save(rates.plot(), options.plot)
    return bool(((rates.ber_high - rates.ber_low) / 2 <= options.precision * rates.ber).all())
