"""How results are drawn: `report.KEY` in a config or for `fblsec report`, or keywords of `plot`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from fblsec.algorithms.catalogue import ALGORITHMS
from fblsec.evaluation.statistics import is_built_in
from fblsec.reporting.data.labels import LEVELS, METRIC_LABELS
from fblsec.support.config_text import format_value
from fblsec.support.errors import InputError
from fblsec.support.keys import keys_matching
from fblsec.support.settings import FilePath, Settings, flatten
from fblsec.support.suggestions import did_you_mean, invalid_choice
from fblsec.workflows.channel_catalogue import CHANNELS

if TYPE_CHECKING:
    from fblsec.workflows.simulation import Simulation


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple | None) else (value,)


def _dotted(value: Any) -> Any:
    """`report.limits.csi.pilots=...` arrives nested. Null takes an entry, or all of them, away."""
    if not isinstance(value, Mapping | None):
        return value
    return {key: each for key, each in flatten(value or {}).items() if each is not None}


def _as_texts(value: Any) -> Any:
    if not isinstance(found := _dotted(value), dict):
        return found
    return {key: tuple(map(format_value, _listed(each))) for key, each in found.items()}


def _rising(limits: dict[str, tuple[float | None, float | None]]) -> Any:
    for name, (low, high) in limits.items():
        if low is not None and high is not None and low >= high:
            raise InputError(f"got [{low:g}, {high:g}]; allowed: the lower end first", name)
    return limits


def _above_0(marks: dict[str, float]) -> dict[str, float]:
    for name in (name for name, value in marks.items() if name in LEVELS and value <= 0):
        raise InputError(f"got {marks[name]:g}; allowed: a probability above 0", name)
    return marks


Names = Annotated[tuple[str, ...], BeforeValidator(_listed)]
Jobs = Annotated[dict[str, tuple[str, ...]], BeforeValidator(_as_texts)]
_KEYS = "a list of swept keys"


class FigureSettings(Settings):
    """Where the report's own choice will not do. The manual's page on reports explains each."""

    title: str | None = None
    figure: Literal["curves", "distribution", "together", "convergence", "table"] = "curves"
    metrics: Annotated[tuple[str, ...] | None, BeforeValidator(_listed)] = Field(
        default=None, description="a list of logged metrics, or null"
    )
    x: str | None = Field(default=None, description="a swept key, or null")
    series: Names | None = Field(default=None, description=_KEYS)
    panels: Names | None = Field(default=None, description=_KEYS)
    best: Names | None = Field(default=None, description=_KEYS)
    only: Jobs = Field(default={}, description="keys with values, as in {algorithm:[direct,rzf]}")
    baseline: str | Jobs | None = Field(
        default=None, description="an algorithm, a series' label, or keys with values"
    )
    gain: bool | Names | None = Field(default=None, description="true, false, or a list of metrics")
    labels: Annotated[dict[str, Annotated[str, Field(min_length=1)]], BeforeValidator(_dotted)] = (
        Field(default={}, description="names with their texts, as in {rzf:Baseline,x:Power}")
    )
    limits: Annotated[
        dict[str, tuple[float | None, float | None]],
        BeforeValidator(_dotted),
        AfterValidator(_rising),
    ] = Field(default={}, description="axes with their ends, as in {x:[0,30],gain:[null,2]}")
    marks: Annotated[dict[str, float], BeforeValidator(_dotted), AfterValidator(_above_0)] = Field(
        default={}, description="metrics with a number each, as in {sum_secrecy_rate:40}"
    )
    size: Annotated[
        Annotated[
            tuple[Annotated[float, Field(ge=2, le=30)], ...], Field(min_length=1, max_length=2)
        ]
        | None,
        BeforeValidator(_listed),
    ] = Field(default=None, description="a width, or [width,height], from 2 to 30 inches")
    style: FilePath | None = Field(default=None, description="a matplotlib style's name or file")
    notes: bool = True

    def check_names(self, config: "Simulation") -> None:
        """Refuse, before any work, what no sweep of this config could draw."""
        for setting in ("x", "series", "panels", "best", "only"):
            given = getattr(self, setting)
            keys = _keys_of(config) if given else []
            for name in [given] if isinstance(given, str) else given or ():
                open_ended = ".options." in name or name.rpartition(".")[2].isdecimal()
                if not open_ended and not keys_matching(name, keys):
                    hint = did_you_mean(name, [key.rpartition(".")[2] for key in keys])
                    problem = f"got {name!r}{hint}; allowed: a key that the sweep varies"
                    raise InputError(problem, f"report.{setting}")
        known = [*METRIC_LABELS, *config.metrics, *(self.best or ())]
        for name in self.metrics or ():
            chosen = any(
                keys_matching(name, [k]) or keys_matching(k, [name]) for k in self.best or ()
            )
            if name not in known and not chosen and not is_built_in(name):
                raise InputError(invalid_choice(name, known), "report.metrics")
        if self.style:
            from fblsec.reporting.figures.style import read_style  # only then is matplotlib loaded

            read_style(self.style)


def _keys_of(config: "Simulation") -> list[str]:
    """With those of every built-in algorithm and channel, which other jobs of a sweep may have."""
    groups: dict[str, Any] = {"algorithm": ALGORITHMS, "channel": CHANNELS}
    theirs = [
        f"{g}.{k}" for g, kinds in groups.items() for c in kinds.values() for k in c.model_fields
    ]
    return [*flatten(config.model_dump(exclude={"report"})), *type(config).model_fields, *theirs]


@dataclass(frozen=True)
class Request:
    """The settings that a sweep stored, under those that are `given` now.

    What is given must fit the results. What was stored may not, as when an experiment has been run
    with other algorithms, and is then `passed_over`.
    """

    settings: FigureSettings = field(default_factory=FigureSettings)
    given: Mapping[str, Any] = field(default_factory=dict)
    passed_over: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, stored: Mapping[str, Any], given: Mapping[str, Any] | None = None) -> "Request":
        """A mapping that is given adds to the stored one, as in a config."""
        values = dict(stored)
        for key, value in (given or {}).items():
            before = values.get(key)
            adds = isinstance(value, Mapping) and isinstance(before, Mapping) and key != "baseline"
            values[key] = {**before, **flatten(value)} if adds and before else value
        try:
            return cls(FigureSettings(**values), given or {})
        except InputError as error:
            raise InputError(error.problem, f"report.{error.key}") from None

    def is_given(self, setting: str, entry: str = "") -> bool:
        given = self.given.get(setting)
        return given is not None and (not entry or entry in flatten(given))

    def refuse(self, setting: str, problem: str, entry: str = "") -> None:
        """`entry` is the name at fault, where the setting is a mapping."""
        if self.is_given(setting, entry):
            raise InputError(problem, f"report.{setting}")
        text = f"the stored report.{setting} is passed over: {problem}"
        if text not in self.passed_over:
            self.passed_over.append(text)
