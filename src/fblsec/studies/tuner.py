"""The order in which `tune=true` tries settings.

The first trial is the given setting. Then each parameter in turn is scanned over its range, with
the others at their best values so far. Optuna's TPE sampler spends the rest of the budget, in two
rounds. After each round, the parameters that have choices are scanned again.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

from fblsec.studies.dimension import Dimension, Params
from fblsec.studies.simulation import Simulation
from fblsec.support.settings import flatten

if TYPE_CHECKING:
    import optuna

SCAN_POINTS = 7
_SAMPLING_ROUNDS = 2


def run_trials(
    score: Callable[[dict[str, Any]], float | None],
    dimensions: Mapping[str, Dimension],
    simulation: Simulation,
    on_progress: Callable[[int], None],
) -> None:
    """Call `score` with the values of one trial after another, until the budget is spent.

    Args:
        score: is higher for better values, and None for values that give no result.
        dimensions: the range of each dotted key.
        simulation: gives the first values and the budget.
        on_progress: is called with the number of finished trials.
    """
    import optuna  # this is slow, and most jobs do not need it

    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        sampler = optuna.samplers.TPESampler(seed=0, multivariate=True)
        study = optuna.create_study(direction="maximize", sampler=sampler)
        planned = _planned_trials(study, simulation, dimensions)
        for count in range(1, simulation.tuning.trials + 1):
            params = next(planned, None)
            if params is not None:
                study.enqueue_trial(params)
            trial = study.ask()
            value = score({key: span.suggest(trial, key) for key, span in dimensions.items()})
            study.tell(trial, -math.inf if value is None else value)
            on_progress(count)
    finally:
        optuna.logging.set_verbosity(verbosity)


def _planned_trials(
    study: "optuna.Study", simulation: Simulation, dimensions: Mapping[str, Dimension]
) -> Iterator[Params | None]:
    """Yield the parameters of each trial in turn, or None where the sampler chooses them."""
    settings = flatten(simulation.model_dump())
    start: Params = {}
    for key, dimension in dimensions.items():
        start |= dimension.params(key, settings.get(key))
    yield start
    yield from _scan(study, dimensions)

    # A choice that won early may be poor once the other parameters have moved.
    alternatives = sum(
        len(span.choices[1:] if span.choices else span.also) for span in dimensions.values()
    )
    sampled = simulation.tuning.trials - len(study.trials) - _SAMPLING_ROUNDS * alternatives
    for _ in range(_SAMPLING_ROUNDS):
        yield from [None] * (sampled // _SAMPLING_ROUNDS)
        yield from _scan(study, dimensions, points=0)


def _scan(
    study: "optuna.Study", dimensions: Mapping[str, Dimension], points: int = SCAN_POINTS
) -> Iterator[Params]:
    """Yield settings that vary each parameter in turn, with the others at their best values.

    Each gets all its choices, and this many points of its range.
    """
    for key, dimension in dimensions.items():
        best = study.best_params
        seen = [best]
        for value in dimension.grid(points):
            params = best | dimension.params(key, value)
            if params not in seen:
                seen.append(params)
                yield params
