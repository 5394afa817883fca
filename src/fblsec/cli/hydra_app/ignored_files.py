"""Find what a selected config file says, but a command would ignore: a grid, or some values."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

from omegaconf import DictConfig, OmegaConf

from fblsec.cli.hydra_app.config_sources import values_of_option
from fblsec.cli.hydra_app.overrides import values_by_key
from fblsec.cli.hydra_app.sweep_grid import Grid
from fblsec.jobs.progress import say
from fblsec.support.config_text import format_value
from fblsec.support.errors import InputError
from fblsec.support.settings import flatten, is_under

# `fblsec plan` selects this option itself, so the user need not have typed it.
_IMPLIED_CHOICE = ("plan", "power")
_NO_VALUE = (None, "???")


def require_sweep_for_grid(grid: Grid, overrides: Iterable[str]) -> None:
    """Raise an error if a single run would ignore the grid that a config file defines."""
    given_keys = values_by_key(overrides).keys()
    ignored_by_line = [
        [key for key in values_by_key(line) if key not in given_keys] for line in grid.lines()
    ]
    if all(ignored_by_line):
        raise InputError(
            f"a config file defines a sweep over {', '.join(ignored_by_line[0])}; add -m to run "
            "it, or add hydra.mode=RUN to run one job without these values"
        )


def replaced_choices(
    composed: DictConfig, overrides: Iterable[str], typed_keys: Collection[str]
) -> list[str]:
    """Return a warning for each typed option of a group whose values another file replaces.

    For example, an experiment is merged after `system=n16_k4_m4`, so its own sizes win.

    Args:
        composed: the job's config.
        overrides: the job's overrides, which may include those of an experiment's grid.
        typed_keys: the keys and groups that the command line sets.
    """
    warnings = []
    job_values: Mapping[str, Any] | None = None
    for group, option in values_by_key(overrides).items():
        if group not in typed_keys or (group, option) == _IMPLIED_CHOICE:
            continue
        option_values = values_of_option(group, option)
        if not option_values:
            continue
        if job_values is None:
            tree: Any = OmegaConf.to_container(composed)
            job_values = flatten(tree)
        other_typed_keys = [key for key in typed_keys if key != group and "." in key]
        replaced = [
            f"{key}={format_value(job_values[key])} (not {format_value(value)})"
            for key, value in option_values.items()
            if value not in _NO_VALUE
            and job_values.get(key, value) != value
            and key not in typed_keys
            and not is_under(key, *other_typed_keys)
        ]
        if replaced:
            warnings.append(
                f"{group}={option} is not used as given: another config file sets "
                f"{', '.join(replaced)}; give such a key on the command line to change it"
            )
    return warnings


def print_warnings(warnings: Iterable[str]) -> None:
    """Print each distinct warning once."""
    for warning in dict.fromkeys(warnings):
        say(f"warning: {warning}")
