"""What a run or a sweep ends with: one table, every failure, and how to look further."""

import os
import shutil
import sys
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from fblsec.evaluation.statistics import (
    DRAWS_MET,
    ERROR,
    IDLE_SHARE,
    LEAKAGE,
    MIN_SECRECY_RATE,
    OBJECTIVE,
    OBJECTIVE_AT_CAPS,
    PROMISED_RATE,
    RATE,
    RATE_AT_CAPS,
    RATE_BOUND,
    RELATIVE_GAP,
    with_interval,
)
from fblsec.evaluation.user_metrics import metric_names
from fblsec.jobs.job import Outcome
from fblsec.jobs.progress import say
from fblsec.reporting.data.caveats import caveats, differ_in_phase2, unused_power
from fblsec.reporting.data.study_findings import findings, volume
from fblsec.support.shell import shell_line
from fblsec.tracking.location import Location

_UNITS = {"power_dbm": " dBm", "antennas": " antennas", "blocklength": " symbols"}


def _columns(summary: dict[str, Any], at_caps: bool = False) -> dict[str, str]:
    """A plan shows its metrics at the answer, and a study at its knee or its best."""
    columns: dict[str, str] = {}
    if "feasible" in summary:
        unit = _UNITS[summary["planned_variable"]]
        found = f"{summary['planned_value']:g}{unit}" if summary["feasible"] else "none in range"
        columns |= {"least": found, "binds": summary["binding"]}
    elif "trials" in summary:
        failed = f" ({summary['failed_trials']} failed)" if summary["failed_trials"] else ""
        columns["trials"] = f"{summary['trials']}{failed}"
        if not summary["front_size"]:
            columns["front"] = "none meets the requirements"
        elif "best_setting" in summary:
            columns["best"] = summary["best_setting"]
        else:
            columns["front"] = str(summary["front_size"])
        if "hypervolume" in summary:
            columns["hypervolume"] = volume(summary["hypervolume"])
    elif at_caps and OBJECTIVE_AT_CAPS in summary:
        columns["objective at the caps"] = with_interval(summary, OBJECTIVE_AT_CAPS)
    elif at_caps and RATE_AT_CAPS in summary:
        columns["rate at the caps"] = with_interval(summary, RATE_AT_CAPS)
    if RATE not in summary or not summary.get("feasible", True):
        return columns
    knee = "knee " * ("knee_trial" in summary)
    if OBJECTIVE in summary:
        columns[f"{knee}objective"] = with_interval(summary, OBJECTIVE)
    columns[f"{knee}rate, bit/s/Hz"] = with_interval(summary, RATE)
    if OBJECTIVE in summary or DRAWS_MET in summary:
        columns["worst user"] = with_interval(summary, MIN_SECRECY_RATE)
    if RATE_BOUND in summary:
        columns["bound at the caps"] = f"{summary[RATE_BOUND]:.2f}"
        columns["gap"] = f"{100 * summary[RELATIVE_GAP]:.2g}%"
    for name, metric in (("max error", ERROR), ("max leakage", LEAKAGE)):
        columns[name] = f"{summary[metric]:.2e}" if metric in summary else "undefined"
    if summary.get(IDLE_SHARE):
        columns["idle"] = f"{100 * summary[IDLE_SHARE]:.3g}%"
    if PROMISED_RATE in summary:
        outage = summary.get("secrecy_outage")
        columns["promised"] = f"{summary[PROMISED_RATE]:.2f}"
        columns["outage"] = "undefined" if outage is None else f"{outage:.1%}"
    return columns


def headline(outcome: Outcome) -> str:
    """A job's result in a few words."""
    if outcome.status == "failed":
        return "failed"
    text = in_words(outcome.summary)
    return text if outcome.status == "finished" else f"{text} ({outcome.status})"


def in_words(summary: dict[str, Any]) -> str:
    columns = _columns(summary)
    if "trials" in summary:
        shown = ("trials", "front", "hypervolume", "best", "rate, bit/s/Hz")
        return ", ".join(
            f"{name.split(',')[0]} {columns[name]}" for name in shown if name in columns
        )
    column, value = next(iter(columns.items()))
    return f"{value} bit/s/Hz" if column.startswith("rate") else f"{column} {value}"


def command() -> str:
    """`fblsec` as this user can call it: the environment may not be activated."""
    script = Path(sys.executable).with_name("fblsec")
    return (
        "fblsec" if shutil.which("fblsec") or not script.exists() else shell_line([_short(script)])
    )


def _short(path: Path) -> str:
    return os.path.relpath(path) if path.is_relative_to(Path.cwd()) else str(path)


def close(outcomes: list[Outcome], location: Location, folder: Path, quiet: bool = False) -> None:
    if any(outcome.summary for outcome in outcomes) and not quiet:
        _print_table(outcomes)
        for outcome in outcomes:
            _print_findings(outcome, named=len(outcomes) > 1)
        for caveat in caveats((outcome.params, outcome.summary) for outcome in outcomes):
            print(f"note: {caveat}")
        for warning in unused_power((outcome.params, outcome.summary) for outcome in outcomes):
            say(f"warning: {warning}")
    for outcome in outcomes:
        if outcome.cause:
            say(f"error: {outcome.name + ': ' if len(outcomes) > 1 else ''}{outcome.cause}")
    if any(outcome.status == "unlogged" for outcome in outcomes):
        later = f"{command()} log {shell_line([_short(folder)])}{location.flags()}"
        say(f"The results are safe in the output folder. Log them later with: {later}")
    elif any(outcome.summary for outcome in outcomes) and not quiet:
        print(f"files:  {_short(folder)}")
        print(f"browse: {command()} ui{location.flags()}")
        if len(outcomes) > 1 or "trials" in outcomes[0].summary:
            print(f"report: {command()} report{location.flags()}")


def _print_findings(outcome: Outcome, named: bool) -> None:
    lines = findings(outcome.summary, outcome.params)
    if "best_command" in outcome.summary:
        lines.append(f"run it: {outcome.summary['best_command']}")
    if lines and named:
        print(f"{outcome.name}:")
    for line in lines:
        print("  " * named + line)


def _print_table(outcomes: list[Outcome]) -> None:
    unequal = differ_in_phase2(outcome.params for outcome in outcomes)
    rows = [
        ({"Phase II": each.params.get("algorithm.phase2", "")} if unequal else {})
        | _columns(each.summary, unequal)
        | {
            n: with_interval(each.summary, n, ".4g")
            for n in metric_names(each.params)
            if each.summary.get("feasible", True)
        }
        for each in outcomes
    ]
    if any(outcome.status != "finished" for outcome in outcomes):
        rows = [row | {"status": each.status} for row, each in zip(rows, outcomes, strict=True)]
    names = list(dict.fromkeys(name for row in sorted(rows, key=len, reverse=True) for name in row))
    table = Table("job", box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for name in names:
        table.add_column(name, justify="right")
    for outcome, row in zip(outcomes, rows, strict=True):
        table.add_row(Text(outcome.name), *(row.get(name, "") for name in names))
    Console(width=1000).print(table)  # never cut a number short to fit a window
