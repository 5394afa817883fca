"""A run's command line, sorted into Hydra's flags and the overrides."""

from dataclasses import dataclass, field
from typing import Self

from fblsec.cli.hydra_app.overrides import UNSET, by_key, prepared
from fblsec.cli.typo_hints import unknown_flag
from fblsec.jobs.progress import say
from fblsec.support.passwords import conceal

_WITH_VALUES = {
    *("--cfg", "-c", "--package", "-p", "--info", "-i", "--experimental-rerun"),
    *("--config-name", "-cn", "--config-dir", "-cd", "--config-path", "-cp"),
}
_ALONE = {
    *("--help", "-h", "--hydra-help", "--version", "--resolve", "--run", "-r"),
    *("--multirun", "-m", "--shell-completion", "-sc"),
}


@dataclass
class Arguments:
    flags: list[str] = field(default_factory=list)  # with their values
    overrides: list[str] = field(default_factory=list)
    unset: list[str] = field(default_factory=list)  # the groups that are typed as null

    @classmethod
    def of(cls, arguments: list[str]) -> Self:
        found = cls()
        seen: dict[str, str] = {}
        for previous, argument, following in zip(
            ["", *arguments], arguments, [*arguments[1:], ""], strict=False
        ):
            key = argument.partition("=")[0]
            if argument.startswith("-"):
                found.flags += _flag(argument, following)
            elif _flag_name(previous) in _WITH_VALUES and "=" not in previous:
                found.flags.append(argument)
            else:
                override = argument if argument in UNSET else prepared(argument)
                for name, value in by_key([override]).items():
                    if seen.setdefault(name, value) != value:
                        say(f"warning: {name} is given more than once; the last value counts")
                found.unset = [group for group in found.unset if group != key]
                if argument in UNSET:
                    found.unset.append(key)
                    found.overrides = [o for o in found.overrides if not o.startswith(f"{key}=")]
                else:
                    found.overrides.append(override)
        return found

    def flag(self, *names: str) -> str | None:
        """The value of the last of these flags."""
        pairs = zip(self.flags, self.flags[1:], strict=False)
        return next((value for flag, value in reversed(list(pairs)) if flag in names), None)

    def may_set_mode(self) -> bool:
        """Whether `hydra.mode` may be set: by name, by an experiment or by a user's file."""
        keys = (each.partition("=")[0] for each in self.overrides)
        named = any("hydra" in key or "experiment" in key for key in keys)
        return named or bool(set(self.flags) - {"-m", "--multirun"})


def _flag_name(argument: str) -> str | None:
    """In full, as Hydra takes any beginning that only one flag has."""
    name, known = argument.partition("=")[0], _WITH_VALUES | _ALONE
    begun = [flag for flag in known if flag.startswith(name) and name.startswith("--")]
    return name if name in known else begun[0] if len(begun) == 1 else None


def _flag(argument: str, following: str) -> list[str]:
    name, (_, equals, value) = _flag_name(argument), argument.partition("=")
    if name is None:
        is_value = not following.startswith("--") and ("=" not in following or "://" in following)
        raise unknown_flag(conceal(argument), conceal(following) if is_value else "")
    return [name, value] if equals else [name]
