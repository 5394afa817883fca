"""The Optuna samplers of a search."""

import math
from collections.abc import Collection
from typing import Any

from optuna import Study, samplers
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial, Trial

from fblsec.studies.searches.search import Search
from fblsec.studies.searches.search_space import SearchSpace
from fblsec.support.randomness import generator

# A sampled weight within this fraction of its range from an end is moved onto that end.
_SNAP_FRACTION = 0.15
_POPULATION_SIZE = 16


def use_sampler(study: Study, trial: Trial, search: Search, space: SearchSpace, index: int) -> None:
    """Give a study the sampler for the trial that has just begun.

    Its seed depends on the trial's index, so that no worker repeats the values of another.
    """
    seed = int(generator(search.seed, index).integers(2**32))
    sampler = _optuna_sampler(search, seed)
    if isinstance(sampler, samplers.NSGAIISampler):
        # An enqueued trial never reaches the sampler. Without a generation it cannot be a parent.
        sampler.get_trial_generation(study, study.get_trials(deepcopy=False)[trial.number])
    study.sampler = _with_snapping(sampler, search, space)


def _with_snapping(
    sampler: samplers.BaseSampler, search: Search, space: SearchSpace
) -> samplers.BaseSampler:
    weights = space.phase2_weights
    # Without another continuous range, trials whose weights are at the ends would be repeated.
    has_other_range = any(
        dimension.is_continuous and not dimension.only_if
        for name, dimension in space.dimensions.items()
        if name not in weights
    )
    if search.ends and has_other_range:
        names = [dimension.optuna_name(name) for name, dimension in weights.items()]
        return _SnapToEndsSampler(sampler, names)
    return sampler


def _optuna_sampler(search: Search, seed: int) -> samplers.BaseSampler:
    """Return the sampler that `search.sampler` names."""
    if search.sampler == "tpe":
        return samplers.TPESampler(seed=seed, multivariate=True, group=True)
    if search.sampler == "nsga2":
        # With this crossover, a child is never a copy of a parent.
        crossover = samplers.nsgaii.BLXAlphaCrossover()
        return samplers.NSGAIISampler(
            seed=seed, population_size=_POPULATION_SIZE, crossover=crossover, crossover_prob=1
        )
    return samplers.RandomSampler(seed)


class _SnapToEndsSampler(samplers.BaseSampler):
    """A sampler that moves another's values onto an end of their range if they are close to it.

    Much of a front lies where a weight is at its limit, and a sampler never lands exactly there.

    Args:
        sampler: the sampler that proposes the values.
        names: Optuna's names of the parameters whose values are moved.
    """

    def __init__(self, sampler: samplers.BaseSampler, names: Collection[str]) -> None:
        self._sampler = sampler
        self._names = names

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        """Return the parameters that the wrapped sampler samples jointly."""
        return self._sampler.infer_relative_search_space(study, trial)

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        """Sample several parameters jointly, and move those that are close to an end."""
        values = self._sampler.sample_relative(study, trial, search_space)
        return {name: self._snap(name, value, search_space[name]) for name, value in values.items()}

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        """Sample one parameter, and move it if it is close to an end."""
        value = self._sampler.sample_independent(study, trial, param_name, param_distribution)
        return self._snap(param_name, value, param_distribution)

    def _snap(self, name: str, value: Any, distribution: Any) -> Any:
        """Return the end of the range that a value is close to, or else the value itself."""
        if name not in self._names:
            return value
        scale = math.log if distribution.log else float
        low, high = distribution.low, distribution.high
        position = (scale(value) - scale(low)) / (scale(high) - scale(low))
        if position < _SNAP_FRACTION:
            return low
        if position > 1 - _SNAP_FRACTION:
            return high
        return value
