"""One draw of a stored job: its channels made again, and what its precoders do to them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import yaml

from fblsec.channels.batch import Channels
from fblsec.channels.problem_builder import build_design_and_true_problems
from fblsec.channels.steering import steering_vectors
from fblsec.model.problem import Problem
from fblsec.support.arrays import ComplexArray, RealArray, squared_modulus
from fblsec.support.config_text import parse_value
from fblsec.support.errors import InputError
from fblsec.support.settings import is_under
from fblsec.tracking.reading import JobResult
from fblsec.tracking.tags import COMMAND, KIND
from fblsec.workflows.simulation import Simulation

_OF_THE_CHANNELS = ("system", "csi", "threat", "objective", "channel", "draws", "seed")
_TOLERANCE = 1e-6  # bit/s/Hz


@dataclass(frozen=True, eq=False)
class Snapshot:
    """`problem` is the judge's, at the job's levels. It and the `channels` hold the one draw."""

    job: JobResult
    channels: Channels
    problem: Problem
    precoders: ComplexArray  # (N, K), then any noise columns

    @property
    def users(self) -> int:
        return self.channels.sizes.users

    @cached_property
    def rates(self) -> RealArray:
        """(K,), clipped."""
        return np.maximum(self.problem.rates(self.precoders)[0], 0)

    @property
    def receivers(self) -> list[str]:
        """`U1`, then `E1`; `E1.2` is the second antenna of that eavesdropper."""
        each, links = self.problem.eavesdropping.antennas, self.channels.sizes.eavesdroppers
        listeners = [f"E{m // each + 1}" + f".{m % each + 1}" * (each > 1) for m in range(links)]
        return [*(f"U{k + 1}" for k in range(self.users)), *listeners]

    def _by_stream(self, links: ComplexArray) -> RealArray:
        """`|h^H f|^2` for each row h and each user's stream; any noise is one more stream."""
        powers = squared_modulus(links.conj() @ self.precoders)
        noise = [powers[:, self.users :].sum(axis=1)] * (powers.shape[1] > self.users)
        return np.column_stack([powers[:, : self.users], *noise])

    def heard(self) -> RealArray:
        """(receivers, streams): the power that arrives, over the receiver's own noise."""
        return self._by_stream(np.vstack([self.problem.users[0], self.problem.wiretaps[0, :, 0]]))

    def powers(self) -> RealArray:
        """(streams,): each one's share of the budget."""
        return self._by_stream(np.eye(len(self.precoders), dtype=complex)).sum(axis=0)

    def pattern(self, angles: RealArray) -> RealArray:
        """(angles, streams), in the horizontal plane. One antenna at full power would give 1."""
        assert self.channels.array_positions is not None
        return self._by_stream(steering_vectors(self.channels.array_positions, angles))


def take_snapshot(job: JobResult, draw: int) -> Snapshot:
    """The channels are not stored. Those made again must give the rates that are."""
    if job.tags[KIND] == "trial":
        raise InputError(f"a trial keeps no precoders; this makes them: {job.tags[COMMAND]}")
    count = int(job.metrics["draws"])
    if isinstance(draw, bool) or not isinstance(draw, int | np.integer) or not 0 <= draw < count:
        raise InputError(f"got {draw!r}; allowed: a whole number from 0 to {count - 1}", "draw")
    names = ("precoders", "error_probabilities", "leakages", "secrecy_rates")
    precoders, errors, leakages, rates = job.one_draw(draw, *names)
    try:
        simulation = _simulation_of(job)
        channels = simulation.open_channels().read(draw, draw + 1)
    except InputError as error:
        hint = "a relative path counts from the working folder"
        raise InputError(f"cannot make the job's channels again ({hint}): {error}") from None
    if channels.users.shape[:0:-1] == (len(precoders), len(rates)):
        truth = build_design_and_true_problems(channels, simulation.conditions, simulation.seed)[1]
        if truth.leakages[0].shape == leakages.shape:
            problem = truth.at_levels(errors[None], leakages[None])
            if np.allclose(problem.rates(precoders)[0], rates, rtol=_TOLERANCE, atol=_TOLERANCE):
                return Snapshot(job, channels, problem, precoders)
    raise InputError(
        f"the channels of {job.cell.name} no longer give its stored rates, so their file or their "
        "function has changed. Put the old one back, or run the job again"
    )


def _simulation_of(job: JobResult) -> Simulation:
    """Without its algorithm and metrics, so that a user's own need not be at hand."""
    params, tree = dict(job.cell.params), dict[str, Any]()
    if variable := params.get("plan.variable"):
        found = job.metrics.get("planned_value", job.metrics.get("closest_value"))
        params[f"system.{variable}"] = str(found)
    for key, text in params.items():
        if is_under(key, *_OF_THE_CHANNELS) and key != "channel.sha256":
            *parents, last = key.split(".")
            node = tree
            for parent in parents:
                node = node.setdefault(parent, {})
            node[last] = text if key == "channel.path" else _parsed(text)
    return Simulation(**tree)


def _parsed(value: Any) -> Any:
    """The inverse of `as_text`."""
    if isinstance(value, str) and value.startswith("[") and value.endswith("]"):
        try:
            value = yaml.load(value, yaml.BaseLoader)  # which leaves every item as text
        except yaml.YAMLError:
            return value
    if isinstance(value, dict):
        return {key: _parsed(each) for key, each in value.items()}
    return list(map(_parsed, value)) if isinstance(value, list) else parse_value(value)
