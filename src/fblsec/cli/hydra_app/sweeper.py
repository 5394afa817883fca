"""A sweep: check every cell, hand them to Hydra's launcher, and close with one table."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.core.utils import JobReturn, JobStatus
from omegaconf import DictConfig, OmegaConf, read_write

from fblsec.cli.closing_table import close, headline
from fblsec.cli.hydra_app import sweep_grid as grid
from fblsec.cli.hydra_app.application import begin, current, current_job, typed_overrides
from fblsec.cli.hydra_app.composed_config import find_user_modules, tree_of
from fblsec.cli.hydra_app.hydra_internals import error_of
from fblsec.cli.hydra_app.sweep_composer import Composer
from fblsec.cli.hydra_app.unused_overrides import with_typed_draws
from fblsec.evaluation.block_plan import default_threads
from fblsec.jobs.config import Config
from fblsec.jobs.job import Outcome
from fblsec.jobs.outputs import clear_folder
from fblsec.jobs.process_setup import yielding_to_scheduler
from fblsec.jobs.progress import say
from fblsec.jobs.running import run_job
from fblsec.jobs.sweep_summary import introduce_sweep, summarise_sweep
from fblsec.support.errors import InputError, StoreError
from fblsec.support.pinning import Pins, current_pins, pinned
from fblsec.tracking.run_writer import RunWriter, cause_of, time_stamp
from fblsec.tracking.store import open_store
from fblsec.tracking.sweeps import MANIFEST, SweepPosition, begin_sweep, swept_keys
from fblsec.tracking.views import colours
from fblsec.workflows.shared_work import forget_shared_work, sharing_work

_BATCH = 50  # jobs


@dataclass(frozen=True)
class _Task:
    """What a launcher calls for each cell, perhaps in another process or on another node."""

    sweep_id: str
    names: list[str]
    colours: list[dict[str, str]]
    program: tuple[str, ...]
    quiet: bool
    threads: int | None  # each job's share of the machine
    pins: Pins | None = field(default_factory=current_pins)
    launch_folder: Path = field(default_factory=Path.cwd)
    attempt: str = field(default_factory=time_stamp)

    def __call__(self, composed: DictConfig) -> Outcome:
        with yielding_to_scheduler(), pinned(self.pins), contextlib.chdir(self.launch_folder):
            find_user_modules(HydraConfig.get())
            number, config = HydraConfig.get().job.num, Config(**tree_of(composed))
            with contextlib.suppress(InputError):  # the job meets it again, and records it
                config = with_typed_draws(config, typed_overrides())
            if self.threads and not config.threads:
                workers = config.search.workers if config.search else 1
                config = config.replace(threads=max(self.threads // workers, 1))
            job = current_job(config, self.names[number], self.program)
            seat = SweepPosition(self.sweep_id, number, self.attempt, self.colours[number])
            with sharing_work():
                outcome = run_job(replace(job, sweep=seat))
        if not self.quiet:
            say(f"[{number + 1}/{len(self.names)}] {outcome.name}: {headline(outcome)}")
        return outcome


def sweep(
    context: Any,
    master: DictConfig,
    params: dict[str, Any],
    variants: list[str],
    arguments: list[str],
) -> None:
    loader = context.config_loader
    find_user_modules(master.hydra)
    composer = Composer(loader, master)
    points = grid.check(composer, grid.expand(loader, params, variants, arguments))
    cells, config = grid.named(points), points[0].config
    begin([point.config for point in points if not point.fault], bool(master.hydra.job.chdir))

    store = open_store(config.location)
    folder = Path(master.hydra.sweep.dir).resolve()
    folder.mkdir(parents=True, exist_ok=True)
    _clear_surplus(folder, points)
    OmegaConf.save(master, folder / "multirun.yaml")
    axes = ", ".join(swept_keys([cell.overrides for cell in cells])) or cells[0].name
    name = config.label or master.hydra.runtime.choices.get("experiment") or f"sweep of {axes}"
    parent = begin_sweep(store, name, cells, config.report.model_dump(), folder, config.resume)
    current.sweep_id, names = parent.run_id, [cell.name for cell in cells]
    threads, outcomes = _threads(master, len(cells)), list[Outcome]()
    task = _Task(parent.run_id, names, colours(cells), current.program, current.quiet, threads)
    with parent.working():
        introduce_sweep(parent, cells)
        try:
            for returned in _launch(context, composer, master, task, points):
                outcomes.append(_outcome(returned, names[len(outcomes)], folder))
        except Exception as error:  # a worker process or a Slurm job died
            cause = (
                f"the launcher stopped ({cause_of(error)[:300]}); resume=true does what is missing"
            )
            store.mark_dead_runs()
            raise StoreError(cause) from None
        finally:
            forget_shared_work()
        summarise_sweep(parent)
    current.outcomes = outcomes
    _end(parent, current.outcomes)
    close(current.outcomes, config.location, folder, current.quiet)


def _launch(
    context: Any, composer: Composer, master: DictConfig, task: _Task, points: list[grid.Point]
) -> Iterator[JobReturn]:
    """Hydra keeps two configs for each job of a batch, so jobs in this process go a few at once."""
    size = _BATCH if master.hydra.launcher["_target_"].endswith(".BasicLauncher") else len(points)
    launcher = Plugins.instance().instantiate_launcher(
        hydra_context=replace(context, config_loader=composer), task_function=task, config=master
    )
    for first in range(0, len(points), size):
        batch = [point.overrides for point in points[first : first + size]]
        yield from launcher.launch(batch, initial_job_idx=first)


def _clear_surplus(folder: Path, points: list[grid.Point]) -> None:
    """The folder may hold a longer sweep. Each job clears its own, so these are the rest."""
    inputs = [path for point in points if not point.fault for path in point.config.input_files()]
    for each in folder.iterdir() if (folder / MANIFEST).is_file() else ():
        if each.name.isdecimal() and int(each.name) >= len(points) and each.is_dir():
            clear_folder(each, inputs)


def _threads(master: DictConfig, jobs: int) -> int | None:
    """Each job's share of this machine, where the launcher runs several on it at once."""
    launcher = master.hydra.launcher
    if launcher["_target_"].endswith("LocalLauncher"):  # submitit's: it starts every job at once
        return default_threads(jobs)
    if launcher["_target_"].endswith("JoblibLauncher"):
        asked = launcher.n_jobs if launcher.n_jobs > 0 else default_threads() + 1 + launcher.n_jobs
        with read_write(launcher):  # joblib would start a process for each core, jobs or not
            launcher.n_jobs = max(min(asked, jobs), 1)
        return default_threads(launcher.n_jobs)
    return None


def _outcome(returned: JobReturn, name: str, folder: Path) -> Outcome:
    if returned.status == JobStatus.COMPLETED:
        return returned.return_value
    return Outcome(name, "failed", folder, cause=cause_of(error_of(returned)))


def _end(parent: RunWriter, outcomes: list[Outcome]) -> None:
    failed = sum(not outcome.in_store for outcome in outcomes)
    try:
        parent.log({"jobs_finished": len(outcomes) - failed, "jobs_failed": failed})
        cause = f"{failed} of {len(outcomes)} jobs did not finish" if failed else ""
        parent.end("FAILED" if failed else "FINISHED", cause)
    except StoreError as error:
        say(f"warning: the sweep's own run could not be closed: {error}")
