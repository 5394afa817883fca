"""Writing a job's output folder. `summary.json` comes last, and marks the folder finished."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from fblsec.channels.batch import Channels
from fblsec.channels.estimation import with_estimates
from fblsec.evaluation.solution import Solution
from fblsec.files.csv_tables import write_table
from fblsec.jobs.config import Config
from fblsec.support.errors import InputError
from fblsec.support.writing import Spool, run_in_threads, write_json
from fblsec.tracking.reading import FRONT, IMPORTANCES, TRIALS
from fblsec.tracking.records import CURVES, DRAWS, RECORD, SOLUTION, SUMMARY, Record, read_json
from fblsec.workflows.simulation import Result, simulate

PLOT, TRACEBACK = "convergence.png", "traceback.txt"
_FIGURES = ("front.png", "front.pdf", "front_3d.html", "hypervolume.png", "hypervolume.pdf")
_OF_A_STUDY = (TRIALS, FRONT, IMPORTANCES, *_FIGURES)


def clear_folder(folder: Path, inputs: Iterable[str], study: str | None = None) -> None:
    """Remove what an earlier job wrote here, and nothing else.

    This job's own `inputs` stay, and so do the trials of the `study` that it continues.
    """
    doomed = {folder / TRACEBACK}
    for path in [folder / RECORD, *folder.glob(f"trials/*/{RECORD}")]:
        with suppress(InputError, TypeError):  # there is none, or it is not ours
            record = Record.load(path.parent)
            if study is None or record.tags.get("optuna.study") != study:
                doomed |= {path.with_name(Path(n).name) for n in (SUMMARY, RECORD, *record.files)}
    with suppress(InputError):
        if study is None and "trials" in read_json(folder / SUMMARY):
            doomed |= {folder / name for name in (SUMMARY, *_OF_A_STUDY)}
    kept = {Path(path).resolve() for path in inputs}
    for path in sorted(doomed, key=lambda each: each.name != SUMMARY):
        if path.resolve() not in kept:
            path.unlink(missing_ok=True)
    for empty in sorted({path.parent for path in doomed} - {folder}):
        with suppress(OSError):
            empty.rmdir()
            empty.parent.rmdir()


def simulate_into(
    folder: Path, simulation: Config, on_progress: Callable[[int], None]
) -> tuple[Result, list[str]]:
    """Run, streaming the arrays to the disk. Returns the result and the files written."""
    export = simulation.export
    with ExitStack() as stack:
        solutions, channels = (stack.enter_context(Spool(folder)) for _ in range(2))

        def keep(batch: Channels, solution: Solution) -> None:
            solutions.append(solution.arrays())
            if export:
                seen = with_estimates(batch, simulation.conditions, simulation.seed)
                channels.append(seen.arrays() | seen.places(array=not batch.first_draw))
            on_progress(int(solution.draws[-1]) + 1)

        try:
            result = simulate(simulation, keep)
        finally:  # a file that changed is the cause of whatever else went wrong
            simulation.require_same_inputs()
        spools = {SOLUTION: solutions}
        if export:
            spools |= {f"solution.{export}": solutions, f"channels.{export}": channels}

        def save_spools() -> None:  # in turn, as two files may come from one spool
            for name, spool in spools.items():
                spool.save(folder / name)

        curves = _by_steps_spent(result.curves)
        writes = _table_writes(folder, result.table, curves)
        if len(curves):
            from fblsec.reporting.figures.job_convergence import plot_run_curves

            writes[PLOT] = partial(plot_run_curves, curves, folder / PLOT)
        run_in_threads([save_spools, *writes.values()])
    return result, [*spools, *writes]


def write_tables(folder: Path, result: Result) -> list[str]:
    writes = _table_writes(folder, result.table, _by_steps_spent(result.curves))
    run_in_threads(list(writes.values()))
    return list(writes)


def _table_writes(
    folder: Path, draws: Mapping[str, Any], curves: pd.DataFrame
) -> dict[str, Callable[[], None]]:
    tables = {DRAWS: draws, CURVES: curves} if len(curves) else {DRAWS: draws}
    return {name: partial(write_table, folder / name, table) for name, table in tables.items()}


def _by_steps_spent(curves: pd.DataFrame) -> pd.DataFrame:
    """Where a curve's points are stages, `inner/steps` puts each at the mean steps spent."""
    counts = curves["curve"] == "inner/steps"
    if not counts.any():
        return curves
    spent, rest = curves[counts].set_index("step")["mean"].round().astype(int), curves[~counts]
    inner = rest["curve"].str.startswith("inner/")
    steps = rest["step"].mask(inner, rest["step"].map(spent)).astype(int)
    return rest.assign(step=steps).drop_duplicates(["curve", "step"], keep="last")


def seal(folder: Path, record: Record, files: list[str], summary: Mapping[str, Any]) -> None:
    record.files = files
    record.save(folder)
    write_json(folder / SUMMARY, summary)
