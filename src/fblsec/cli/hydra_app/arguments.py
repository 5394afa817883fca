"""Split the arguments of `fblsec run` into Hydra's flags and the overrides."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Self

from hydra.core.override_parser.overrides_parser import OverridesParser

from fblsec.cli.hydra_app.config_sources import USE_CONFIG_DIR
from fblsec.cli.hydra_app.environment_variables import SET_VARIABLE
from fblsec.cli.hydra_app.overrides import NULL_GROUP_OVERRIDES, prepare_override, values_by_key
from fblsec.cli.typo_hints import unknown_flag_error
from fblsec.studies.progress import say
from fblsec.support.errors import InputError
from fblsec.support.passwords import conceal

_FLAGS_WITH_VALUE = {
    *("--cfg", "-c", "--package", "-p", "--info", "-i", "--experimental-rerun"),
    *("--config-name", "-cn", "--config-dir", "-cd", "--config-path", "-cp"),
}
_FLAGS_WITHOUT_VALUE = {
    *("--help", "-h", "--hydra-help", "--version", "--resolve", "--run", "-r"),
    *("--multirun", "-m", "--shell-completion", "-sc"),
}
_FLAGS = _FLAGS_WITH_VALUE | _FLAGS_WITHOUT_VALUE


@dataclass
class Arguments:
    """The arguments of one command, in the form in which they are passed to Hydra.

    Attributes:
        flags: Hydra's flags, each followed by its value if it has one.
        overrides: the overrides, as `prepare_override` returns them.
        null_groups: the optional groups that were set to null, such as "plan" for `plan=null`.
    """

    flags: list[str] = field(default_factory=list)
    overrides: list[str] = field(default_factory=list)
    null_groups: list[str] = field(default_factory=list)

    @classmethod
    def parse(cls, arguments: list[str]) -> Self:
        """Parse a command line. An unknown flag raises an error, and a repeated key warns."""
        parsed = cls()
        first_values: dict[str, str] = {}
        for previous, argument, following in zip(
            ["", *arguments], arguments, [*arguments[1:], ""], strict=False
        ):
            if argument.startswith("-"):
                parsed.flags += _expand_flag(argument, following)
            elif _full_flag_name(previous) in _FLAGS_WITH_VALUE and "=" not in previous:
                parsed.flags.append(argument)
            else:
                override = parsed._add_override(argument)
                for key, value in values_by_key([override]).items():
                    if first_values.setdefault(key, value) != value:
                        say(f"warning: {key} is given more than once; the last value is used")
        # Hydra would read the files in these folders itself, without the checks of `read_yaml`.
        for name in ("--config-path", "-cp", "hydra.searchpath"):
            if name in parsed.flags or name in first_values:
                raise InputError(f"{name} {USE_CONFIG_DIR}")
        return parsed

    def flag_value(self, *names: str) -> str | None:
        """Return the value of the last flag that has one of these names, or None."""
        values = [value for flag, value in pairwise(self.flags) if flag in names]
        return values[-1] if values else None

    def variables(self) -> dict[str, str]:
        """Return the environment variables that the overrides set."""
        variables = {}
        for override in self.overrides:
            key = override.lstrip("+").partition("=")[0]
            if key.startswith(SET_VARIABLE):
                value = OverridesParser.create().parse_override(override).value()
                variables[key.removeprefix(SET_VARIABLE)] = str(value)
        return variables

    def _add_override(self, argument: str) -> str:
        """Add an override, and return it as prepared. `GROUP=null` cancels earlier choices."""
        key = argument.partition("=")[0]
        self.null_groups = [group for group in self.null_groups if group != key]
        if argument in NULL_GROUP_OVERRIDES:
            self.null_groups.append(key)
            self.overrides = [text for text in self.overrides if not text.startswith(f"{key}=")]
            return argument
        override = prepare_override(argument)
        self.overrides.append(override)
        return override


def _full_flag_name(argument: str) -> str | None:
    """Return the flag that an argument names, or None. Hydra accepts any unambiguous prefix."""
    name = argument.partition("=")[0]
    if name in _FLAGS:
        return name
    if not name.startswith("--"):
        return None
    matches = [flag for flag in _FLAGS if flag.startswith(name)]
    return matches[0] if len(matches) == 1 else None


def _expand_flag(argument: str, following: str) -> list[str]:
    """Return a flag's full name, followed by its value if it was given as `--flag=value`.

    Args:
        following: the next argument. The error for an unknown flag may quote it as the value.
    """
    name = _full_flag_name(argument)
    if name is None:
        is_override = "=" in following and "://" not in following
        value = "" if is_override or following.startswith("--") else following
        raise unknown_flag_error(conceal(argument), conceal(value))
    _, equals, value = argument.partition("=")
    return [name, value] if equals else [name]
