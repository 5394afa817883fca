"""Find out what a config takes from environment variables, and decide what may be stored.

A number, or a word that fblsec itself defines such as `partial`, is an input of the results. It is
recorded, and the stored command sets its variable. Any other text is replaced by its interpolation
as soon as the config is read; see `support.environment_texts`.
"""

import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any, Self

from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException
from omegaconf.resolvers import oc

from fblsec.studies.key_catalogue import affects_results
from fblsec.support.config_text import format_value, holds_only_numbers, override_value
from fblsec.support.environment_texts import interpolation_of, remember, with_real_texts
from fblsec.support.settings import flatten, is_under

SET_VARIABLE = "hydra.job.env_set."  # Hydra's key that sets a variable, before the variable's name
# The keys whose text the user chooses freely.
_FREE_TEXT_KEY = re.compile(
    r"(algorithm|channel)\.(options|function|path)\b.*|algorithm\.tunable\..*\.choices|metrics\..*"
    r"|search\.name|search\.space\..*\.options\..*\.choices|report\.(title|style|labels\b.*)"
    r"|label|project|store|databases\..*"
)

Resolver = Callable[..., str | None]
_resolvers: list[Resolver] = [oc.env]  # the last one is in use


@contextmanager
def _resolving_with(resolver: Resolver) -> Iterator[None]:
    """Evaluate `${oc.env:...}` with another function during the `with` block."""
    _resolvers.append(resolver)
    OmegaConf.register_new_resolver("oc.env", resolver, replace=True)
    try:
        yield
    finally:
        _resolvers.pop()
        OmegaConf.register_new_resolver("oc.env", _resolvers[-1], replace=True)


@contextmanager
def watching_variables() -> Iterator[dict[str, set[str | None]]]:
    """Yield a mapping that collects, for each variable that configs read, the values they got.

    A variable that is not set can have several values, because each use has its own default.
    """
    values: dict[str, set[str | None]] = {}

    def read(name: str, *default: Any) -> str | None:
        value = oc.env(name, *default)
        values.setdefault(name, set()).add(value)
        return value

    with _resolving_with(read):
        yield values


def recordable(values: Mapping[str, set[str | None]], words: str = "") -> dict[str, str]:
    """Return those of the watched variables that hold numbers, or a part of the text `words`."""
    variables = {}
    for name, (value, *others) in values.items():
        if value and not others and (holds_only_numbers(value) or value in words):
            variables[name] = value
    return variables


def variable_overrides(variables: Mapping[str, str]) -> list[str]:
    """Return the overrides with which a command sets these environment variables itself."""
    return [
        f"++{SET_VARIABLE}{name}={value if value.isdecimal() else override_value(value)}"
        for name, value in sorted(variables.items())
    ]


def takes_free_text(key: str, tree: Mapping[str, Any] | None = None) -> bool:
    """Return whether the user chooses a key's text freely, and not from words that fblsec knows.

    Args:
        tree: the job's config. It decides for the keys that may also describe a built-in part.
    """
    settings = flatten(tree or {})
    match key.split("."):
        case ["algorithm", "name"]:
            return "algorithm.function" in settings or "algorithm.path" in settings
        case ["channel", "name"]:
            return "channel.function" in settings
        case ["search", "space", name, "choices"]:
            return f"algorithm.options.{name}" in settings
    return bool(_FREE_TEXT_KEY.fullmatch(key))


@dataclass(frozen=True)
class Variables:
    """The use that one config makes of the environment.

    Attributes:
        recorded: the value of each variable that gives the results a number or a word of fblsec.
        is_used: whether the config reads any variable.
    """

    recorded: dict[str, str] = field(default_factory=dict)
    is_used: bool = False

    @classmethod
    def of(cls, tree: Mapping[str, Any], evaluators: Mapping[str, Callable[[], Any]]) -> Self:
        """Examine a config, given a function that evaluates each of its tied keys."""
        if "oc.env" not in repr(tree):
            return cls()
        recorded: dict[str, str] = {}
        for key, evaluate in evaluators.items():
            if not affects_results(key) and not is_under(key, "search", "primary_metric", "tuning"):
                continue
            with watching_variables() as values:
                leaves = flatten({key: evaluate()})
            if not any(_has_text(leaves[name]) and takes_free_text(name, tree) for name in leaves):
                recorded |= recordable(values, format_value(list(leaves.values())))
        return cls(recorded, is_used=True)

    def storable_value(self, key: str, evaluate: Callable[[], Any], tree: Mapping[str, Any]) -> Any:
        """Evaluate a key, and replace any free text from the environment by its interpolation."""
        if not self.is_used:
            return evaluate()
        with watching_variables() as values:
            real = evaluate()
        names = [name for name in values if os.environ.get(name) and name not in self.recorded]
        if not names:
            return real
        return _Concealer(names, tree).conceal(key, real, _with_markers(names, evaluate))


def _with_markers(names: list[str], evaluate: Callable[[], Any]) -> Any:
    """Return a value with markers for the texts of these variables, or None if that fails."""

    def read(name: str, *default: Any) -> str | None:
        return _marker(names.index(name)) if name in names else oc.env(name, *default)

    with _resolving_with(read), suppress(OmegaConfBaseException):
        return evaluate()
    return None


def _marker(number: int) -> str:
    """Return a text that no config has, and that `oc.decode` leaves as it is."""
    return f"fblsec_variable_{number}_"


@dataclass
class _Concealer:
    """Replaces the texts that some variables gave to one key.

    Attributes:
        names: the variables, in the order of their markers.
        tree: the job's config.
    """

    names: list[str]
    tree: Mapping[str, Any]

    def conceal(self, key: str, real: Any, marked: Any, place: str = "") -> Any:
        """Return a value with stand-ins. `marked` is the same value, evaluated with markers."""
        if isinstance(real, dict):
            marked = marked if isinstance(marked, dict) else {}
            return {
                name: self.conceal(f"{key}.{name}", item, marked.get(name), place)
                for name, item in real.items()
            }
        if isinstance(real, list):
            if not isinstance(marked, list) or len(marked) != len(real):
                marked = [None] * len(real)
            return [
                self.conceal(key, item, marked[index], f"{place}[{index}]")
                for index, item in enumerate(real)
            ]
        if not isinstance(real, str) or real == marked or not takes_free_text(key, self.tree):
            return real
        return self._stand_in(real, marked if isinstance(marked, str) else "", key + place)

    def _stand_in(self, real: str, marked: str, place: str) -> str:
        """Return what is stored for one text, and remember the text."""
        stand_in = marked
        for number, name in enumerate(self.names):
            remember(interpolation_of(name), os.environ[name])
            stand_in = stand_in.replace(_marker(number), interpolation_of(name))
        if with_real_texts(stand_in) != real:  # it was computed from the variables, or decoded
            stand_in = f"{place} from {' '.join(map(interpolation_of, self.names))}"
        remember(stand_in, real)
        return stand_in


def _has_text(value: Any) -> bool:
    """Return whether a value, or any item in it, is text."""
    if isinstance(value, dict):
        return _has_text(list(value.values()))
    return any(map(_has_text, value)) if isinstance(value, list) else isinstance(value, str)
