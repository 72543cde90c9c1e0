"""Choosing a model by its error on probes that were kept out of the fit."""

from dataclasses import dataclass

import numpy as np

from ...model.arrays import Bools, Complexes, Floats, Ints
from .models import Free, Structured, element_bases
from .observations import Comparison, Observations
from .outline import find_outline
from .rev import rev_table
from .solver import solve

_HELD_OUT_ONE_IN = 8
# In standard errors: what a richer model must gain, and what shows that codes do anything at all.
_RICHER = 1.5
_REAL = 3.5


@dataclass(frozen=True, eq=False)
class Fit:
    """A response table (N, Q). Errors are mean squares, in the units of the observations."""

    table: Complexes
    model: str
    held_out_errors: dict[str, float]
    error: float  # expected, of the table itself, summed over the elements
    strays: int
    follows_codes: bool  # whether it predicts better than a constant does


class _Judge:
    """Keeps some probes back, and compares tables on them."""

    def __init__(self, seen: Observations) -> None:
        self._seen = seen
        order = np.random.default_rng(0).permutation(len(seen.values))
        self._held_out: Bools = order % _HELD_OUT_ONE_IN == 0
        self.training = seen.only(~self._held_out)

    def _compare(self, table: Complexes) -> Comparison:
        whole = self._seen.compare(table)
        return Comparison(whole.predicted[self._held_out], whole.residuals[self._held_out])

    def error(self, table: Complexes) -> float:
        """The mean squared error without strays, on the scale of a complex reading's noise."""
        comparison = self._compare(table)
        error = comparison.errors[~comparison.strays].mean() / self._seen.efficiency
        return max(float(error), comparison.scale)

    def prefers(self, table: Complexes, rival: Complexes, margin: float) -> bool:
        """Whether `table` beats `rival` by `margin` standard errors."""
        ours, theirs = self._compare(table), self._compare(rival)
        scale = min(ours.scale, theirs.scale)
        gains: Floats = theirs.losses(scale) - ours.losses(scale)
        return bool(gains.mean() > margin * gains.std() / np.sqrt(len(gains)) + 1e-3 * scale)

    def verdict(
        self, tables: dict[str, Complexes], model: str, final: Complexes, error: float
    ) -> Fit:
        """The fit, from the models' tables on the training probes and the chosen one's on all."""
        return Fit(
            table=final,
            model=model,
            held_out_errors={name: self.error(table) for name, table in tables.items()},
            error=error,
            strays=int(self._seen.compare(final).strays.sum()),
            follows_codes=self.prefers(tables[model], self._seen.steady_table(), _REAL),
        )


def fit_models(seen: Observations) -> Fit:
    """Fit every model that suits the shifters, and fit the best of them again to all the probes."""
    judge = _Judge(seen)
    outline = find_outline(judge.training)
    solutions = {}
    best = "offset"
    for name, basis in element_bases(seen.states).items():
        model = Structured(outline, basis)
        solutions[name] = solve(model, model.start, judge.training)
        if judge.prefers(solutions[name].table, solutions[best].table, _RICHER):
            best = name
    tables = {name: solution.table for name, solution in solutions.items()}
    final = solve(solutions[best].model, solutions[best].parameters, seen)
    table, error = final.table, final.error

    free = Free(tables[best])
    tables["free"] = solve(free, free.start, judge.training).table
    if judge.prefers(tables["free"], tables[best], _RICHER):
        best, free = "free", Free(table)
        final = solve(free, free.start, seen)
        table, error = final.table, max(error, final.error)
    return judge.verdict(tables, best, table, error)


def fit_rev(seen: Observations, base: Ints) -> Fit:
    """REV's table, judged in the same way. `seen` must hold amplitudes."""
    judge = _Judge(seen)
    tables = {"offset": rev_table(judge.training, base)}
    # Each element is seen alone, by its own share of the probes.
    error = 2 * judge.error(tables["offset"]) * seen.elements**2 / len(seen.values)
    return judge.verdict(tables, "offset", rev_table(seen, base), error)
