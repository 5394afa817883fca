"""The settings of a stored job, as typed values."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property, lru_cache
from typing import Any, Self

import yaml

from fblsec.evaluation.primary_metric import promises_nothing
from fblsec.evaluation.user_metrics import user_metric_names
from fblsec.model.conditions import Conditions, Threat
from fblsec.model.objective import Objective
from fblsec.model.scenario import Csi, Scenario
from fblsec.store.own_names import unique_algorithm_name
from fblsec.support.config_text import parse_value
from fblsec.support.settings import is_under

SEARCHED = "searched"  # what a study stores for a condition that its trials vary
TUNED = "tuned"  # what a job stores for a parameter that `tune=true` chooses
TUNING_RANGES = "tuning.ranges"  # the stored group with the range of each such parameter
# What a tuned job resolves from its other settings, unless the user gives it.
RESOLVED_TUNING = (TUNING_RANGES, "tuning.metric", "tuning.parameters", "tuning.ties")
NOISE_KEYS = ("algorithm.artificial_noise", "algorithm.noise_share")


class JobSettings(Mapping[str, Any]):
    """A job's config under dotted keys.

    MLflow stores every value as text. Here a value is a number, a boolean, None, text, or a tuple
    of these.

    Attributes:
        stored: the values as text, as an override writes them.

    Examples:
        >>> settings = JobSettings.from_stored({"system.error_caps": "[1e-06,0.1]", "seed": "3"})
        >>> settings["system.error_caps"], settings["seed"]
        ((1e-06, 0.1), 3)
    """

    def __init__(self, stored: Mapping[str, str]) -> None:
        self.stored = stored

    @classmethod
    def from_stored(cls, params: Mapping[str, str]) -> Self:
        """Read the parameters of a run, or those of `Config.params()`."""
        return cls(params)

    def __getitem__(self, key: str) -> Any:
        return _parse_setting(key, self.stored[key])

    def __contains__(self, key: object) -> bool:
        return key in self.stored

    def __iter__(self) -> Iterator[str]:
        return iter(self.stored)

    def __len__(self) -> int:
        return len(self.stored)

    def text(self, key: str) -> str | None:
        """Return a value as an override writes it, or None if the job has no such key."""
        return self.stored.get(key)

    def number(self, key: str) -> float | None:
        """Return a value if it is a number, and None otherwise."""
        return as_number(self.get(key))

    def nested(self, *groups: str) -> dict[str, Any]:
        """Return the values under these groups or keys as nested mappings, without file hashes."""
        tree: dict[str, Any] = {}
        for key, text in self.stored.items():
            is_searched = self.is_study and text == SEARCHED
            if is_searched or is_file_hash(key) or not is_under(key, *groups):
                continue
            *parents, name = key.split(".")
            node = tree
            for parent in parents:
                node = node.setdefault(parent, {})
            node[name] = _as_lists(self[key])
        return tree

    @property
    def algorithm(self) -> str:
        """The algorithm's name. It ends in " (own)" if a user's precoder has a built-in name."""
        return unique_algorithm_name(self.stored)

    @property
    def csi_mode(self) -> str:
        """What the transmitter knows: "perfect", "partial" or "estimated"."""
        return self.stored.get("csi.mode", "")

    @cached_property
    def has_promise(self) -> bool:
        """Whether the job, or a trial of its search, chooses codes whose outage is measured."""
        if SEARCHED in (self.text("csi.outage_target"), self.text("threat.assumed")):
            return True
        return self.conditions.has_promise

    @cached_property
    def promises_nothing(self) -> bool:
        """Whether the job has uncertain links and no outage target, as the paper's jobs have."""
        return not self.has_promise and promises_nothing(self.conditions)

    @property
    def tuning_metric(self) -> str | None:
        """The name of the metric that `tune=true` optimised, or None if the job is not tuned."""
        if not self["tune"]:
            return None
        return str(self.get("tuning.metric")).partition(":")[0]

    @property
    def noise_keys(self) -> list[str]:
        """The keys that turn artificial noise on in the job, or that leave this to tuning."""
        return [key for key in NOISE_KEYS if self.get(key)]

    @property
    def phase2(self) -> str:
        """The form of Phase II: "none", "paper" or "exact"."""
        return self.stored.get("algorithm.phase2", "none")

    @property
    def has_phase2(self) -> bool:
        """Whether Phase II lowered the error and leakage probabilities from their caps."""
        return self.phase2 != "none"

    @property
    def outage_target(self) -> float | None:
        """The outage target, or None if the job has none."""
        return self.number("csi.outage_target")

    @property
    def primary_metric(self) -> str | None:
        """The setting `primary_metric`, or None if the metric is chosen automatically."""
        return self["primary_metric"]

    @cached_property
    def threat(self) -> Threat:
        """The true threat, and the one that the design assumes."""
        return Threat(**self.nested("threat").get("threat", {}))

    @cached_property
    def objective(self) -> Objective:
        """The objective that the job maximised."""
        return Objective(**self.nested("objective").get("objective", {}))

    @cached_property
    def conditions(self) -> Conditions:
        """The operating point, CSI, threat and objective. A searched key has its default."""
        tree = self.nested("system", "csi")
        scenario = {
            name: value for name, value in tree["system"].items() if name in Scenario.model_fields
        }
        csi = Csi.model_construct(**tree["csi"])  # a searched key may be one that others need
        return Conditions(Scenario(**scenario), csi, self.threat, self.objective)

    @property
    def is_study(self) -> bool:
        """Whether the job is a search, whose results are an Optuna study."""
        return "search.sampler" in self.stored

    @property
    def is_plan(self) -> bool:
        """Whether the job is a plan."""
        return "plan.variable" in self.stored

    @property
    def planned_key(self) -> str | None:
        """The key whose least value a plan finds, such as `system.power_dbm`. Else None."""
        return f"system.{self['plan.variable']}" if self.is_plan else None

    @cached_property
    def user_metrics(self) -> list[str]:
        """The names of the user's own metrics."""
        return user_metric_names(self.stored)

    @cached_property
    def group_names(self) -> dict[str, str]:
        """The names of the job's algorithm, CSI mode, threat and objective, by config group."""
        return {
            "algorithm": self.stored.get("algorithm.name", ""),
            "csi": self.csi_mode,
            "threat": self.threat.name,
            "objective": self.stored["objective.name"],
        }


def is_file_hash(key: str) -> bool:
    """Return whether a stored key holds the hash of the user's file, and so is not a config key."""
    return key.endswith(".sha256")


def as_number(value: Any) -> float | None:
    """Return the value if it is a number. Return None for NaN, a boolean or anything else."""
    if type(value) in (int, float) and not math.isnan(value):
        return value
    return None


@lru_cache(maxsize=2**14)
def _parse_setting(key: str, text: str) -> Any:
    """Return the value that `format_value` wrote as this text. Names and paths stay text."""
    if key in ("label", "project", "search.name") and text != "null":
        return text
    is_name = key in ("algorithm.name", "channel.name")
    is_file = key in ("channel.path", "channel.function", "algorithm.path", "algorithm.function")
    if is_name or is_file or is_file_hash(key):
        return text
    return _parse_item(text)


def _parse_item(item: Any) -> Any:
    """Convert text, or the texts in a list or a mapping, to typed values."""
    if isinstance(item, str) and item.startswith("[") and item.endswith("]"):
        try:
            item = yaml.load(item, yaml.BaseLoader)  # this loader leaves every item as text
        except yaml.YAMLError:
            return item
    if isinstance(item, dict):
        return {name: _parse_item(value) for name, value in item.items()}
    if isinstance(item, list):
        return tuple(map(_parse_item, item))
    return parse_value(item)


def _as_lists(value: Any) -> Any:
    """Copy a value with lists in place of tuples, as a config file would give it."""
    if isinstance(value, dict):
        return {name: _as_lists(item) for name, item in value.items()}
    if isinstance(value, tuple):
        return list(map(_as_lists, value))
    return value
