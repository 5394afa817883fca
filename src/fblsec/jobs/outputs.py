"""Writing a job's output folder. `summary.json` comes last, and marks the folder finished."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from fblsec.channels.batch import Channels
from fblsec.files.tables import write_table
from fblsec.files.writing import Spool, write_json
from fblsec.solution import Solution
from fblsec.studies.simulation import Result, Simulation, simulate
from fblsec.tracking.records import CURVES, DRAWS, SUMMARY, Record

SOLUTION, PLOT = "solution.npz", "convergence.png"


def simulate_into(
    folder: Path, simulation: Simulation, export: str | None, on_progress: Callable[[int], None]
) -> tuple[Result, list[str]]:
    """Run, streaming the arrays to the disk. Returns the result and the files written."""
    with ExitStack() as stack:
        solutions, channels = (stack.enter_context(Spool(folder)) for _ in range(2))

        def keep(batch: Channels, solution: Solution) -> None:
            solutions.append(solution.arrays())
            if export:
                channels.append(batch.arrays())
            on_progress(int(solution.draws[-1]) + 1)

        result = simulate(simulation, keep)
        (folder / SUMMARY).unlink(missing_ok=True)  # of an earlier job in the same folder
        spools = {SOLUTION: solutions}
        if export:
            spools |= {f"solution.{export}": solutions, f"channels.{export}": channels}
        for name, spool in spools.items():
            spool.save(folder / name)
    files = [*spools, *write_tables(folder, result)]
    if len(result.curves):
        from fblsec.reporting.convergence import plot_run_curves

        plot_run_curves(result.curves, folder / PLOT)
        files.append(PLOT)
    return result, files


def write_tables(folder: Path, result: Result) -> list[str]:
    write_table(folder / DRAWS, result.table)
    if not len(result.curves):
        return [DRAWS]
    write_table(folder / CURVES, result.curves)
    return [DRAWS, CURVES]


def seal(folder: Path, record: Record, files: list[str], summary: Mapping[str, Any]) -> None:
    record.files = files
    record.save(folder)
    write_json(folder / SUMMARY, summary)
