"""The built-in algorithms by name, and how a name, mapping or function becomes an algorithm."""

from collections.abc import Mapping
from typing import Any

from fblsec.algorithms.base import Algorithm
from fblsec.algorithms.custom import Custom
from fblsec.algorithms.direct import Direct, Robust
from fblsec.algorithms.from_file import Stored
from fblsec.algorithms.gpi import FblSeMax, Gpi, Joint
from fblsec.algorithms.linear import Linear, SecureRzf
from fblsec.algorithms.optimal.algorithm import Optimal
from fblsec.algorithms.sca import Sca
from fblsec.support.errors import InputError, NotApplicableError
from fblsec.support.settings import classes_by_name

ALGORITHMS: dict[str, type[Algorithm]] = classes_by_name(
    Joint, Gpi, Direct, FblSeMax, Linear, SecureRzf, Sca, Optimal, Robust
)


def algorithm_label(name: str) -> str:
    """Return an algorithm's name in figures and tables. A user-defined one keeps its own name."""
    if name not in ALGORITHMS:
        return name
    return ALGORITHMS[name].label or name.upper().replace("_", "-")


def algorithm_class(values: Mapping[str, Any]) -> type[Algorithm]:
    """Return the class that these settings describe.

    A built-in name selects its class. With the key `function` or `path`, the name is only the label
    of a user's function or file of precoders, whatever the name is.
    """
    name = values.get("name")
    if isinstance(name, str) and name in ALGORITHMS and _means_built_in(name, values):
        if "function" in values:
            message = f"{name} is built in; give your function another algorithm.name"
            raise NotApplicableError(message, "function")
        return ALGORITHMS[name]
    if "function" in values:
        return Custom
    if "path" in values:
        return Stored
    allowed = f"{', '.join(ALGORITHMS)}, or your own with the key function or path"
    raise InputError(f"got {name!r}; allowed: {allowed}", "name")


def _means_built_in(name: str, values: Mapping[str, Any]) -> bool:
    """Return whether settings with a built-in name describe the built-in algorithm.

    A sweep over several algorithms gives `algorithm.function` to each of them. The built-in one is
    then recognised by its config file, which lists every one of its settings.
    """
    if "function" not in values and "path" not in values:
        return True
    return values.keys() >= ALGORITHMS[name].model_fields.keys() - {"tunable"}


def as_algorithm(value: Any) -> Algorithm:
    """Return the algorithm for a name, a mapping of settings, or a function of a `Problem`.

    An `Algorithm` is returned unchanged.
    """
    if isinstance(value, Algorithm):
        return value
    if callable(value):
        return Custom(name=getattr(value, "__name__", "custom"), function=value)
    values = value if isinstance(value, Mapping) else {"name": value}
    return algorithm_class(values)(**values)
