"""The algorithms by name, and their settings from a plain mapping."""

from collections.abc import Mapping
from typing import Any

from fblsec.algorithms.base import Algorithm
from fblsec.algorithms.custom import Custom
from fblsec.algorithms.direct import Direct
from fblsec.algorithms.from_file import Stored
from fblsec.algorithms.gpi import FblSeMax, Gpi, Joint
from fblsec.algorithms.linear import Linear, SecureRzf
from fblsec.algorithms.optimal.algorithm import Optimal
from fblsec.algorithms.sca import Sca
from fblsec.support.errors import InputError, NotApplicableError
from fblsec.support.settings import classes_by_name

ALGORITHMS: dict[str, type[Algorithm]] = classes_by_name(
    Joint, Gpi, Direct, FblSeMax, Linear, SecureRzf, Sca, Optimal
)


def label_of(name: str) -> str:
    """What figures and tables call an algorithm. A user's goes by its name."""
    kind = ALGORITHMS.get(name)
    return (kind.label or name.upper().replace("_", "-")) if kind else name


def algorithm_class(values: Mapping[str, Any]) -> type[Algorithm]:
    """A built-in name decides; any other name labels a user's function or file."""
    name = values.get("name")
    if isinstance(name, str) and name in ALGORITHMS:
        if "function" in values:
            problem = f"{name} is built in; give your function another algorithm.name"
            raise NotApplicableError(problem, "function")
        return ALGORITHMS[name]
    if "function" in values or "path" in values:
        return Custom if "function" in values else Stored
    allowed = f"{', '.join(ALGORITHMS)}, or your own with the key function or path"
    raise InputError(f"got {name!r}; allowed: {allowed}", "name")


def as_algorithm(value: Any) -> Algorithm:
    """From settings, a name, a mapping of settings, or a function of a `Problem`."""
    if isinstance(value, Algorithm):
        return value
    if callable(value):
        return Custom(name=getattr(value, "__name__", "custom"), function=value)
    values = value if isinstance(value, Mapping) else {"name": value}
    return algorithm_class(values)(**values)
