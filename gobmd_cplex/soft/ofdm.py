"""The ratios of one OFDM symbol, from those of the flat problems that it can be turned into."""

from ..detectors.ofdm.ep import propagate, tone_problems
from ..detectors.ofdm.symbol import OfdmSymbol
from ..detectors.protocol import Detector, Limits
from ..problem.arrays import Floats
from ..problem.real import Problems
from ..solving.ofdm import is_dense
from .approximate import approximate_ratios
from .ratios import Settings, ratios_of


def ofdm_ratios(
    settings: Settings, detector: Detector, symbol: OfdmSymbol, prior: Floats
) -> tuple[Floats, bool]:
    """Return the ratios by tone, variable and bit, and whether the model is a misfit."""
    answers = []

    def by_ep(problems: Problems) -> Floats:
        levels, estimates = propagate(symbol, problems)
        answers.append(levels)
        return estimates

    if as_one := is_dense(detector, symbol):
        problems, own, limits = symbol.dense(), symbol.to_dense(prior)[None], settings.limits
    else:
        problems = tone_problems(symbol) if detector.name == "ep" else symbol.linearised()
        own, limits = prior, Limits(settings.limits.seconds / len(problems))
    if detector.is_exact:
        ratios, _, best = ratios_of(settings._replace(limits=limits), detector, problems, own)
        answers.append(symbol.from_dense(best.x[0]) if as_one else best.x)
    else:
        estimate = by_ep if detector.name == "ep" and not as_one else None
        ratios = approximate_ratios(settings, detector, problems, own, estimate)
    is_misfit = any(symbol.is_misfit(symbol.signal_at(levels)) for levels in answers)
    if is_misfit and prior.any():  # wrong priors are no fault of the model
        is_misfit = symbol.is_misfit(symbol.signal_at(propagate(symbol, tone_problems(symbol))[0]))
    return symbol.from_dense(ratios[0]) if as_one else ratios, is_misfit
