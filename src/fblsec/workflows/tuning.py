"""`tune=true`: choose an algorithm's free parameters for the primary metric, on separate draws.

The first trial is the given setting. Then each parameter in turn is scanned over its range, with
the others at their best values so far. Optuna's TPE sampler spends the rest of the budget, in two
rounds. After each round, the parameters that have choices are scanned again.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, TypeVar

from fblsec.evaluation.primary_metric import automatic_rate, better_direction, logged_name
from fblsec.support.errors import InputChangedError, InputError
from fblsec.support.limits import MAX_DRAWS
from fblsec.support.settings import flatten
from fblsec.workflows.search import Dimension, IntegerDimension
from fblsec.workflows.shared_draws import SharedDraws
from fblsec.workflows.simulation import Simulation

if TYPE_CHECKING:
    import optuna

# The chosen value of each tuned parameter, by its dotted key.
TunedValues = dict[str, Any]

S = TypeVar("S", bound=Simulation)

_SCAN_POINTS = 7
_SAMPLING_ROUNDS = 2


def tuned_dimensions(simulation: Simulation) -> dict[str, Dimension]:
    """Return the range of each parameter that is tuned, by its dotted key. Empty without `tune`."""
    if not simulation.tune:
        return {}
    algorithm = simulation.algorithm
    settings = flatten(algorithm.model_dump())
    has_options = "options" in type(algorithm).model_fields
    dimensions = {}
    for name, span in algorithm.tuning_ranges().items():
        key = f"options.{name.removeprefix('options.')}" if has_options else name
        if key not in settings and not has_options:
            continue  # a sweep gives a typed range to all its algorithms
        is_integer = not has_options and type(settings[key]) is int
        try:
            dimension = (IntegerDimension if is_integer else Dimension)(**span)
        except InputError as error:
            raise InputError(error.problem, f"algorithm.tunable.{name}") from None
        # A built-in range may not suit the system. For example, null-space noise needs K < N.
        is_users_range = name in algorithm.tunable
        if is_users_range or not _error_at_ends(simulation, f"algorithm.{key}", dimension):
            dimensions[f"algorithm.{key}"] = dimension
    return dimensions


def _error_at_ends(simulation: Simulation, key: str, dimension: Dimension) -> str:
    """Return why the algorithm cannot run at an end of a range, or "" if it can."""
    for value in dimension.extremes:
        try:
            simulation.with_values({key: value}).algorithm.check(simulation.sizes)
        except InputError as error:
            return str(error)
    return ""


def check_tuning(simulation: Simulation) -> None:
    """Raise an error, before any work, if a range is invalid or there are no draws to tune on."""
    dimensions = tuned_dimensions(simulation)
    for key, dimension in dimensions.items():
        if problem := _error_at_ends(simulation, key, dimension):
            raise InputError(problem, f"algorithm.tunable.{key.rpartition('.')[2]}")
    if dimensions:
        _first_tuning_draw(simulation)


def tune(
    simulation: Simulation, on_progress: Callable[[int], None] = lambda _: None
) -> TunedValues:
    """Return the best values that were found. They do not depend on the number of reported draws.

    Args:
        on_progress: is called with the number of finished trials.
    """
    dimensions = tuned_dimensions(simulation)
    if not dimensions:
        return {}
    import optuna  # this is slow, and most jobs do not need it

    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        sampler = optuna.samplers.TPESampler(seed=0, multivariate=True)
        study = optuna.create_study(direction="maximize", sampler=sampler)
        return _run_trials(study, simulation, dimensions, on_progress)
    finally:
        optuna.logging.set_verbosity(verbosity)


def with_tuned_values(simulation: S, values: TunedValues) -> S:
    """Return the settings, of the same class, with the chosen values and no further tuning."""
    return simulation.with_values(values).replace(tune=False) if simulation.tune else simulation


def _run_trials(
    study: "optuna.Study",
    simulation: Simulation,
    dimensions: Mapping[str, Dimension],
    on_progress: Callable[[int], None],
) -> TunedValues:
    """Spend the budget on a new study, and return the best values. The earliest wins a tie."""
    from optuna.trial import TrialState

    evaluate = _Evaluator(simulation)
    planned = _planned_trials(study, simulation, dimensions)
    for count in range(1, simulation.tuning.trials + 1):
        params = next(planned, None)
        if params is not None:
            study.enqueue_trial(params)
        trial = study.ask()
        values = {key: dimension.suggest(trial, key) for key, dimension in dimensions.items()}
        score = evaluate(values)
        study.tell(trial, score, TrialState.FAIL if score is None else TrialState.COMPLETE)
        on_progress(count)
    return evaluate.best_values()


def _planned_trials(
    study: "optuna.Study", simulation: Simulation, dimensions: Mapping[str, Dimension]
) -> Iterator[dict[str, Any] | None]:
    """Yield the parameters of each trial in turn, or None where the sampler chooses them."""
    settings = flatten(simulation.model_dump())
    start = {
        dimension.optuna_name(key): dimension.optuna_value(settings.get(key))
        for key, dimension in dimensions.items()
    }
    yield start
    yield from _scan(study, dimensions, start)

    # A choice that won early may be poor once the other parameters have moved.
    with_choices = {key: dimension for key, dimension in dimensions.items() if dimension.choices}
    alternatives = sum(len(dimension.grid()) - 1 for dimension in with_choices.values())
    sampled = simulation.tuning.trials - len(study.trials) - _SAMPLING_ROUNDS * alternatives
    for _ in range(_SAMPLING_ROUNDS):
        yield from [None] * (sampled // _SAMPLING_ROUNDS)
        yield from _scan(study, with_choices, start)


def _scan(
    study: "optuna.Study", dimensions: Mapping[str, Dimension], start: dict[str, Any]
) -> Iterator[dict[str, Any]]:
    """Yield settings that vary each parameter in turn, with the others at their best values."""
    for key, dimension in dimensions.items():
        has_result = any(trial.value is not None for trial in study.trials)
        best = study.best_params if has_result else start
        name = dimension.optuna_name(key)
        for value in dict.fromkeys(dimension.grid()[: None if dimension.choices else _SCAN_POINTS]):
            if value != best[name]:
                yield best | {name: value}


class _Evaluator:
    """Scores settings on the tuning draws, each only once. A higher score is better."""

    def __init__(self, simulation: Simulation) -> None:
        self._simulation = simulation
        self._draws = SharedDraws(
            simulation, first=_first_tuning_draw(simulation), draws=simulation.tuning.draws
        )
        # Not `primary_metric`: that of a plan is its answer, but each of its points is tuned alone.
        named = (simulation.primary_metric or "").partition(":")[0]
        self._metric = named or automatic_rate([simulation])
        self._sign = -1 if better_direction(self._metric, [simulation]) == "lower" else 1
        self._tried: list[TunedValues] = []
        self._scores: list[float | None] = []
        self._first_error: Exception | None = None

    def __call__(self, values: TunedValues) -> float | None:
        """Return the score of a setting, or None if it fails or gives no value."""
        if values not in self._tried:
            self._scores.append(self._score(values))
            self._tried.append(values)
        return self._scores[self._tried.index(values)]

    def best_values(self) -> TunedValues:
        """Return the setting with the highest score, or raise the first error if there is none."""
        scores = {index: score for index, score in enumerate(self._scores) if score is not None}
        if not scores:
            problem = f"cannot tune for {self._metric}, which has no value in any trial"
            raise self._first_error or InputError(problem, "primary_metric")
        return self._tried[max(scores, key=lambda index: scores[index])]

    def _score(self, values: TunedValues) -> float | None:
        """Simulate a setting, and return its signed metric."""
        try:
            trial = self._simulation.with_values(values)
            summary = self._draws.run(trial, curves=False).summary
        except InputChangedError:
            raise
        except Exception as error:  # a part of a range may not suit this system
            self._first_error = self._first_error or error
            return None
        value = summary.get(logged_name(self._metric, trial, summary))
        return None if value is None else self._sign * value


def _first_tuning_draw(simulation: Simulation) -> int:
    """Return where the tuning draws begin: at the end of a file, or beyond any draw of a run."""
    stored = getattr(simulation.open_channels(), "stored_draws", None)
    if stored is None:
        return MAX_DRAWS
    first = stored - simulation.tuning.draws
    if first < simulation.sizes.draws:
        spare = min(simulation.tuning.draws, max(stored // 2, 1))
        raise InputError(
            f"needs draws that are not reported, but the file has only {stored}; divide them, as "
            f"in draws={max(stored - spare, 1)} tuning.draws={spare}",
            "tune",
        )
    return first
