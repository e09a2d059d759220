"""The one table of methods."""

from ..errors import InputError
from ..problem.checks import suggestion
from .baselines.ep import EP
from .baselines.exhaustive import Exhaustive
from .baselines.hotml import HOTML
from .baselines.linear import BussgangMmse, ZeroForcing
from .baselines.nml import NML, TWO_STAGE_NML
from .milp.detector import CplexDetector
from .milp.options import Gobmd
from .native.detector import NativeDetector
from .native.options import Native
from .protocol import Detector

Method = str | Gobmd | Native

_ALL: tuple[Detector, ...] = (
    CplexDetector(Gobmd()),
    CplexDetector(Gobmd(tuned=False)),
    CplexDetector(Gobmd(tuned=False), is_incremental=True),
    Exhaustive(),
    NativeDetector(Native()),
    ZeroForcing(),
    BussgangMmse(),
    EP,
    NML,
    TWO_STAGE_NML,
    HOTML,
)
DETECTORS = {detector.name: detector for detector in _ALL}


def _plain(name: str) -> str:
    return name.lower().replace("-", "").replace("_", "").replace(" ", "")


_BY_PLAIN_NAME = {"ml": DETECTORS["gobmd"]} | {_plain(one.name): one for one in _ALL}


def detector_for(method: object) -> Detector:
    """Return the detector that a `method=` keyword names."""
    if isinstance(method, str) and method in DETECTORS:
        return DETECTORS[method]
    if isinstance(method, Gobmd):
        return CplexDetector(method)
    if isinstance(method, Native):
        return NativeDetector(method)
    if isinstance(method, str) and (name := _plain(method)) in _BY_PLAIN_NAME:
        return _BY_PLAIN_NAME[name]
    raise InputError(
        "{cause} The methods are {names}{, or a Gobmd(...) or Native(...) object}",
        cause=f"unknown method {method!r}.{suggestion(method, DETECTORS)}",
        names=", ".join(DETECTORS),
    )


def exact_detector_for(method: object, purpose: str) -> Detector:
    detector = detector_for(method)
    if not detector.is_exact:
        exact = ", ".join(name for name, known in DETECTORS.items() if known.is_exact)
        raise InputError(f"{purpose} needs an exact method ({exact}), not {detector.name!r}")
    return detector


def check_repeatable(detector: Detector) -> None:
    if not detector.is_repeatable:
        raise InputError("export writes the model of one solve: use it with detect")
