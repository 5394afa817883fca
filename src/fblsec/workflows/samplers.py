"""The samplers of a search. Each is seeded for one trial, so that no worker repeats another."""

import math
from collections.abc import Collection
from typing import Any

from optuna import Study, samplers
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial

from fblsec.support.randomness import generator
from fblsec.workflows.search import Search
from fblsec.workflows.search_space import Space

_REACH = 0.15  # the share of a range, at each end, that is moved onto that end


def sampler_for(search: Search, space: Space, turn: int) -> samplers.BaseSampler:
    seed = int(generator(search.seed, turn).integers(2**32))
    inner: samplers.BaseSampler = samplers.RandomSampler(seed)
    if search.sampler == "tpe":
        inner = samplers.TPESampler(seed=seed, multivariate=True, group=True)
    elif search.sampler == "nsga2":
        blend = samplers.nsgaii.BLXAlphaCrossover()  # its children are never copies of a parent
        inner = samplers.NSGAIISampler(
            seed=seed, population_size=16, crossover=blend, crossover_prob=1
        )
    # With no other range to tell them apart, trials on the ends would repeat each other.
    others = [d for n, d in space.dimensions.items() if d.continuous and n not in space.weights]
    if search.ends and any(not dimension.only_if for dimension in others):
        return _OntoEnds(inner, [d.label(name) for name, d in space.weights.items()])
    return inner


class _OntoEnds(samplers.BaseSampler):
    """Moves a value that is close to an end of its range onto that end.

    Much of a front lies where a weight is at its limit, and a sampler never lands just there.
    """

    def __init__(self, inner: samplers.BaseSampler, names: Collection[str]) -> None:
        self._inner, self._names = inner, names

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        return self._inner.infer_relative_search_space(study, trial)

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        values = self._inner.sample_relative(study, trial, search_space)
        return {
            name: self._moved(name, value, search_space[name]) for name, value in values.items()
        }

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        value = self._inner.sample_independent(study, trial, param_name, param_distribution)
        return self._moved(param_name, value, param_distribution)

    def _moved(self, name: str, value: Any, distribution: Any) -> Any:
        if name not in self._names:
            return value
        scale = math.log if distribution.log else float
        low, high = distribution.low, distribution.high
        place = (scale(value) - scale(low)) / (scale(high) - scale(low))
        return low if place < _REACH else high if place > 1 - _REACH else value
