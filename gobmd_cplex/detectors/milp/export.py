"""Writing the model, with every cut that was found."""

import math
import os

from ...errors import MAKE_ROOM, NO_ROOM, InputError
from ...files.atomic import replacing
from .cplex.runtime import load_cplex
from .model import Milp
from .side_constraints.writing import add_quadratic_row

_WRITING_ERRORS = (1422, 1426, 1562)  # CPLEX cannot open the file, or cannot write to it
_SMALLEST_IN_NATS = 0.1  # a smaller objective is scaled up, away from CPLEX's default tolerances


def export_model(milp: Milp, path: str | os.PathLike[str]) -> None:
    """Write the model. Its objective is `f`, or `f_times_1eN` where f is tiny."""
    for cuts in milp.lazy_cuts:
        milp.add_cuts(cuts)
    for convex in milp.convex_rows:
        add_quadratic_row(milp.engine, convex.row)
    log_f = milp.state.log_target
    is_tiny = -math.inf < log_f < math.log(_SMALLEST_IN_NATS)
    power = -math.floor(log_f / math.log(10)) if is_tiny else 0
    weight = math.exp(milp.tangents.log_unit + power * math.log(10))
    engine, problem = milp.engine, milp.tangents.problem
    engine.objective.set_linear([(len(milp.columns) + i, weight) for i in range(problem.n_rows)])
    engine.objective.set_name(f"f_times_1e{power}" if power else "f")
    with replacing(path) as draft:
        try:
            engine.write(str(draft), draft.suffix[1:].lower())
        except load_cplex().exceptions.CplexSolverError as error:
            if error.args[-1] not in _WRITING_ERRORS:
                raise
            raise InputError(f"cannot write {path}: {NO_ROOM}. {MAKE_ROOM}") from error
