"""`fblsec run`, which is also `python run.py`: Hydra composes, and a job runs."""

import contextlib
import os
import sys
from dataclasses import dataclass, field
from pathlib import Path

import hydra
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf

from fblsec.cli.hydra_app import config_sources as sources
from fblsec.cli.hydra_app.arguments import Arguments
from fblsec.cli.hydra_app.composed_config import (
    config_errors,
    find_user_modules,
    tree_of,
    user_folders,
)
from fblsec.cli.hydra_app.hydra_internals import quick_configs, without_mode
from fblsec.cli.hydra_app.overrides import by_key
from fblsec.cli.hydra_app.unused_overrides import warn_of, with_typed_draws, without_effect
from fblsec.cli.input_file_notes import announce
from fblsec.cli.typo_hints import with_hint
from fblsec.jobs.config import Config
from fblsec.jobs.job import Job, Outcome
from fblsec.jobs.progress import say
from fblsec.jobs.study_identity import study_name
from fblsec.support.compilation import when_compiling
from fblsec.support.config_text import quote_override
from fblsec.support.errors import InputError
from fblsec.support.pinning import pinned
from fblsec.tracking.location import Location

_FAILED, _REFUSED = 1, 2  # exit codes


@dataclass
class Invocation:
    """What Hydra has no way to pass in to a sweeper, or to hand back out of a run."""

    program: tuple[str, ...] = ("fblsec", "run")
    quiet: bool = False
    unset: list[str] = field(default_factory=list)  # the groups that were typed as null
    outcomes: list[Outcome] = field(default_factory=list)
    location: Location | None = None
    sweep_id: str | None = None
    refusal: InputError | None = None


current = Invocation()


def run(arguments: list[str], program: tuple[str, ...], quiet: bool = False) -> int:
    """Returns the exit code. `quiet` leaves out the line for each job and the closing table."""
    typed = Arguments.of(arguments)
    primary = typed.flag("--config-name", "-cn")
    program += ("--config-name", primary) if primary else ()
    vars(current).update(vars(Invocation(program, quiet, typed.unset)))
    sources.install(typed.flag("--config-dir", "-cd"), primary)
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then raises its errors, where it would print them
    sys.argv[1:] = [*typed.overrides, *typed.flags]
    mode = contextlib.nullcontext() if typed.may_set_mode() else without_mode()
    try:
        with pinned(), config_errors(), quick_configs(), mode, when_compiling(_explain_wait):
            hydra.main(str(sources.CONF), "config", version_base="1.3")(_single_job)()
        if current.refusal:
            raise current.refusal
    except InputError as error:
        raise with_hint(error, by_key(typed.overrides)) from None
    if current.outcomes and all(outcome.refused for outcome in current.outcomes):
        return _REFUSED
    return _FAILED * any(not outcome.in_store for outcome in current.outcomes)


def _explain_wait() -> None:
    if sys.stderr.isatty():
        say("compiling the solvers for this processor, once; it can take a minute")


def begin(configs: list[Config], chdir: bool) -> None:
    """The last checks of a command, and what it has to say before any job."""
    for group in current.unset:
        if any(getattr(config, group, None) for config in configs):
            raise InputError("cannot be null, as a config file sets it; leave that file out", group)
    if chdir:
        say("note: hydra.job.chdir is not followed; all paths are from the launch folder")
    current.location = configs[0].location
    say(current.location.passed_over())
    announce(configs)


def current_job(config: Config, name: str, program: tuple[str, ...]) -> Job:
    """The job that Hydra is running now."""
    settings = HydraConfig.get()
    flags = [part for folder in user_folders(settings) for part in ("--config-dir", folder)]
    overrides = [_as_rerun(each.removeprefix("++"), config) for each in typed_overrides()]
    # An experiment would start its whole sweep again, unless told that this is one job.
    single = ["hydra.mode=RUN"] * ("experiment" in by_key(overrides))
    folder = Path(settings.runtime.output_dir)
    return Job(config, name, folder, (*program, *flags), (*overrides, *single))


def _single_job(composed: DictConfig) -> None:
    settings = HydraConfig.get()
    with contextlib.chdir(settings.runtime.cwd):
        find_user_modules(settings)
        try:
            with config_errors():
                asked = Config(**tree_of(composed))
                config = with_typed_draws(asked, typed_overrides()).ready()
            begin([config], bool(settings.job.chdir))
        except InputError as error:  # raised from here, Hydra would print a line of its own first
            current.refusal = error
            return
        warn_of({k: [why] for k, why in without_effect(asked, config, typed_overrides()).items()})
        from fblsec.cli.closing_table import (
            close,  # these load MLflow, which a refusal need not wait for
        )
        from fblsec.jobs.running import run_job

        name = config.label or config.title()
        if config.search:
            name = study_name(config, config.search, name, in_sweep=False)
        current.outcomes = [run_job(current_job(config, name, current.program))]
        close(current.outcomes, config.location, current.outcomes[0].folder)


def typed_overrides() -> list[str]:
    """Those of the job that Hydra is running now, with their interpolations as they were typed."""
    return list(OmegaConf.to_container(HydraConfig.get().overrides.task))  # type: ignore[arg-type]


def _as_rerun(override: str, config: Config) -> str:
    """A job's number or the time would be another when it is run again, so its value is given."""
    key, _, value = override.partition("=")
    if ("${hydra:" in value or "${now:" in value) and key in (params := config.params()):
        return f"{key}={quote_override(params[key])}"
    return override
