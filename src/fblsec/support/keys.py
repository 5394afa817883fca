"""Dotted config keys, and the declaration of what a key means.

A key is declared once, on the field of its settings class:

    power_dbm: Annotated[float, KeySpec("Transmit power", symbol="P", unit="dBm")] = 20.0

`studies.key_catalogue` looks the declaration up by the key's dotted name.
"""

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from enum import Enum


class Role(Enum):
    """What a key decides. A key that declares no role has the role of its group."""

    CONDITION = "defines the problem; joined results must agree in it"
    METHOD = "is part of what is compared: the algorithm and what it knows"
    SAMPLING = "selects the random draws; joined results must agree in it"
    SEARCH = "controls an Optuna search"
    EXECUTION = "says where and how a job runs, and changes no result"
    OUTPUT = "names or formats the output, and changes no result"


@dataclass(frozen=True, eq=False, repr=False)
class KeySpec:
    """The meaning of one config key. Every attribute is optional.

    In the three texts, `<group>` stands for the name of the group that holds the key.

    Attributes:
        label: the quantity's name on an axis, such as "Transmit power". If it is empty, the label
            and the unit are derived from the key's own name.
        symbol: the paper's symbol, in LaTeX and without dollar signs.
        unit: such as "dBm".
        phrase: the key at one value, with `{}` for the value, such as "P = {} dBm".
        noun: what follows "best" in a legend, such as "power".
        choices: phrases for particular values, by the value as an override writes it.
        role: what the key decides.
        count: whether it counts antennas or receivers, so that nothing lies between its values.
        integer: whether a search uses whole numbers, although the type may allow others.
        cost: whether a search minimises it when it is an objective.
        searchable: whether a search may vary it.
        input_file: whether it names the user's file or function. Results are identified by the
            content of that file, and a search cannot vary it.
    """

    label: str = ""
    _: KW_ONLY
    symbol: str = ""
    unit: str = ""
    phrase: str = ""
    noun: str = ""
    choices: Mapping[str, str] = field(default_factory=dict)
    role: Role | None = None
    count: bool = False
    integer: bool = False
    cost: bool = False
    searchable: bool = True
    input_file: bool = False

    def __repr__(self) -> str:
        """Keep the signatures of settings classes short, since they show this text."""
        return f"KeySpec({self.label!r})"

    @property
    def axis_label(self) -> str:
        """The label with the symbol and the unit, such as `Transmit power $P$ (dBm)`."""
        text = self.label
        if self.symbol:
            text += f" ${self.symbol}$"
        if self.unit:
            text += f" ({self.unit})"
        return text


def keys_matching(name: str, keys: Iterable[str]) -> list[str]:
    """Return the keys that end in `name`, or only `name` if it is a full key itself.

    Examples:
        >>> keys_matching("users", ["system.users", "channel.split.users", "seed"])
        ['system.users', 'channel.split.users']
    """
    matches = [key for key in keys if f".{key}".endswith(f".{name}")]
    return [name] if name in matches else matches
