"""The three methods that run in CPLEX, as a `Detector`."""

import functools
from pathlib import Path

import numpy as np

from ...files.atomic import check_writable
from ...kernels.real_form import tiny_problem
from ...problem.real import Problems
from ..declared import Declaration
from ..protocol import PROVEN_GAP, Answers, Budget, Detector, Limits
from .algorithms import algorithm_1, algorithm_2
from .columns import Columns, columns_for
from .cplex.edition import check_edition
from .cplex.parameters import check_parameters
from .cplex.runtime import load_cplex
from .model import Setup
from .options import Gobmd
from .priors import count_indicators
from .proof import Search, as_printed, prove
from .side_constraints.kinds import SideConstraints
from .side_constraints.names import named_for_file
from .side_constraints.reading import read_constraints
from .state import SearchState
from .tuned.pruning import compile_pruner
from .tuned.root_probing import probe_roots
from .tuned.search import tuned_search


class CplexDetector(Detector):
    releases_gil = False

    def __init__(self, declared: Declaration, options: Gobmd | None = None) -> None:
        super().__init__(declared)
        self._options = options = options or Gobmd(tuned=self.name == "gobmd")
        self.is_repeatable, self.constraints = options.export is None, options.constraints
        self.settings = f" with {sorted(options.parameters.items())}" if options.parameters else ""
        self._side_constraints: dict[Columns, SideConstraints] = {}

    def check(self, sample: Problems) -> None:
        """Raise now whatever would otherwise depend on whether a draw needs CPLEX."""
        load_cplex()
        check_parameters(self._options.parameters)
        check_edition(sample.n_rows, len(columns_for(sample.table)) + count_indicators(sample))
        if self._options.export is not None:
            check_writable(self._options.export)

    def solve(self, problems: Problems, limits: Limits) -> Answers:
        options, answers = self._options, Answers.blank(problems)
        outcomes, left = answers.outcomes, list(range(len(problems)))
        is_probed = options.tuned and not (options.constraints or options.log or options.export)
        if is_probed:
            problems = probe_roots(problems, answers)
            target = np.minimum(outcomes["log_f"], problems.box.log_ceiling[:, 0])
            left = np.flatnonzero(target > outcomes["log_bound"] + PROVEN_GAP).tolist()
        for k in left:
            _compile_and_load(self.name)
            budget, state = Budget(limits, outcomes["seconds"][k]), SearchState(problems[k])
            if is_probed:
                state.offer(answers.x[k])
            prove(_SEARCHES[self.name], self._setup(problems), problems[k], budget, state)
            answers.x[k] = state.best.x
            log_bound = max(min(state.log_bound, state.log_target), outcomes["log_bound"][k])
            outcome = outcomes[k]
            outcome["log_bound"], outcome["status"] = log_bound, state.stop
            outcome["nodes"], outcome["cuts"] = state.nodes, state.cuts
            outcome["seconds"] = budget.elapsed()
        return answers

    def _setup(self, problems: Problems) -> Setup:
        """Run the user's function once, so that every model has the same constraints."""
        if self._options.constraints is None:
            return Setup(self._options)
        columns = columns_for(problems.table)
        if columns not in self._side_constraints:
            side = read_constraints(self._options.constraints, columns)
            if self._options.export is not None:
                side = named_for_file(side, Path(self._options.export).suffix.lower())
            self._side_constraints[columns] = side
        return Setup(self._options, self._side_constraints[columns])


_SEARCHES: dict[str, Search] = {
    "gobmd": tuned_search,
    "gobmd-paper": functools.partial(as_printed, algorithm_2),
    "incremental": functools.partial(as_printed, algorithm_1),
}


@functools.cache
def _compile_and_load(name: str) -> None:
    """Compile and load what a method needs, before any clock starts."""
    if name == "gobmd":
        compile_pruner()
    problem = tiny_problem()
    for search in (_SEARCHES[name], _SEARCHES["gobmd-paper"]):  # the default needs no CPLEX here
        search(Setup(Gobmd()), problem, Budget(Limits()), SearchState(problem))
