"""Write the folder `rerun/`: commands, code, configs, library versions and hashes of data files."""

import os
import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fblsec.reporting.rerun.command import config_folders, portable_arguments, stored_arguments
from fblsec.reporting.rerun.relocation import Relocation
from fblsec.results.table import ResultsTable
from fblsec.support.passwords import MASK
from fblsec.support.writing import write_text

README = "rerun/README.md"
_SCRIPT = "rerun.sh"
_REQUIREMENTS = "requirements.txt"
_HASHES = "data.sha256"
_STYLE = "report.mplstyle"
_FILES_HEADING = "## Files"
_LISTED_FILE = re.compile(r"^- `(.+)`$", re.MULTILINE)


@dataclass
class _Contents:
    """What the folder holds.

    Attributes:
        commands: the lines of the script.
        files: the text of each of the user's files, by relative path.
        hashes: the SHA-256 of each data file, by the relative path at which it is expected.
        libraries: the version of each library.
        limits: sentences on what keeps the script from working by itself.
    """

    commands: list[str] = field(default_factory=list)
    files: dict[str, str] = field(default_factory=dict)
    hashes: dict[str, str] = field(default_factory=dict)
    libraries: dict[str, str] = field(default_factory=dict)
    limits: list[str] = field(default_factory=list)


def write_rerun(
    results: ResultsTable, report_folder: Path, report_arguments: Sequence[str], style: str | None
) -> list[str]:
    """Write `rerun/` into a report's folder, and return warnings on what it lacks.

    Args:
        report_arguments: the settings and flags that were given to `fblsec report`.
        style: the value of `report.style`, which may be a file.
    """
    contents = _Contents()
    names = []
    for number, source in enumerate(results.sources, 1):
        # Joined results may have different versions of the same file, so each gets a folder.
        part = f"part{number}" if results.parts else ""
        _add_source(contents, source, part)
        names += [part] if part else []

    arguments = [*names, *report_arguments]
    if style and Path(style).is_file():
        contents.files[_STYLE] = Path(style).read_text("utf-8", "replace")
        arguments = [text for text in arguments if not text.partition("=")[0].endswith("style")]
        arguments.append(f"report.style={_STYLE}")
    contents.commands.append(shlex.join(["fblsec", "report", *arguments, "--out", "report"]))

    _write_files(report_folder / Path(README).parent, results, contents)
    return list(dict.fromkeys(contents.limits))


def _add_source(contents: _Contents, source: ResultsTable, part: str) -> None:
    """Add the command and the files of one sweep, search or run, in the subfolder `part`."""
    stored = _stored_sources(source)
    launch_folder = stored.get("launch_folder", os.getcwd())
    commands = [source.command] if source.command else [job.command for job in source.jobs]
    all_arguments = [stored_arguments(command) for command in commands if command]
    if not source.command:
        contents.limits.append(
            f"An earlier release ran {source.name}, and stored only the commands of its single "
            "jobs. Run it again as a sweep to repeat this report."
        )

    files = {path: text for path, text in stored["files"].items() if not path.endswith(">")}
    folders = [os.path.dirname(path) for path in (*files, *stored["data"])]
    config_paths = [
        path for words in all_arguments for path in config_folders(words, launch_folder)
    ]
    relocation = Relocation(launch_folder, [*folders, *config_paths])
    for path, text in files.items():
        contents.files[Path(part, relocation.new_path(path)).as_posix()] = relocation.rewrite(text)
    for path, sha256 in stored["data"].items():
        contents.hashes[Path(part, relocation.new_path(path)).as_posix()] = sha256
    contents.libraries |= stored["libraries"]
    _add_limits(contents, source, stored["files"], part)

    for arguments in all_arguments:
        store = "../mlruns" if part else "mlruns"
        portable = portable_arguments(arguments, source.jobs[0].settings, store)
        if source.kind == "study" and source.jobs[0].metrics:  # it may have been continued since
            portable = [text for text in portable if not text.startswith("search.trials=")]
            portable.append(f"search.trials={source.jobs[0].metrics['trials']:.0f}")
        words = ["fblsec", "run", *map(relocation.rewrite, portable)]
        if part:
            words = [word for word in words if not word.startswith("label=")] + [f"label={part}"]
        line = shlex.join(words)
        if relocation.outside_folders:  # a module there may have been imported by its name
            line = f"PYTHONPATH={':'.join(relocation.outside_folders)} {line}"
        for folder in map(relocation.new_path, config_paths):
            if not any(name.startswith(Path(part, folder).as_posix()) for name in contents.files):
                line = f"mkdir -p {shlex.quote(folder)} && {line}"
        contents.commands.append(f"(mkdir -p {part} && cd {part} && {line})" if part else line)


def _stored_sources(source: ResultsTable) -> dict[str, Any]:
    """Return the union of `sources.json` of a run and of its jobs. The run's own files win."""
    merged: dict[str, Any] = {"files": {}, "data": {}, "libraries": {}}
    for files in [*(job.files for job in source.jobs), source.files]:
        stored = files.sources() if files else None
        if stored is None:
            continue
        # A reused job may have run in another folder, with its own copy of the same files.
        if merged.get("launch_folder", stored["launch_folder"]) != stored["launch_folder"]:
            merged = {"files": {}, "data": {}, "libraries": {}}
        merged["launch_folder"] = stored["launch_folder"]
        for key in ("files", "data", "libraries"):
            merged[key] |= stored[key]
    return merged


def _add_limits(
    contents: _Contents, source: ResultsTable, files: dict[str, str], part: str
) -> None:
    """Add a sentence for each reason why a source's command may not give the same results."""
    for path, text in files.items():
        if path.endswith(">"):
            name = re.split(r"[:.]", Path(path).name.strip("<>"))[-1]
            contents.files[Path(part, f"{name}.py").as_posix()] = text
            contents.limits.append(
                f"The function {name} was defined in a script or a notebook. {name}.py has its "
                f"source. Add its imports, and name it as {name}.py:{name} in the command."
            )
        elif re.search(rf"[:'\"]{re.escape(MASK)}[@'\"]", text):
            contents.limits.append(f"A password in {Path(path).name} is replaced by {MASK}.")
    uses_own_code = any(
        key.endswith(".function") and not str(job.settings[key]).startswith("fblsec.")
        for job in source.jobs
        for key in job.settings
    )
    if uses_own_code and not files:
        contents.limits.append(f"{source.name} did not store your own code. Add those files.")
    if re.search(r"search\.(workers=(?!1\b)|node=)", source.command):
        contents.limits.append("A search with several workers tries other settings each time.")


def _write_files(folder: Path, results: ResultsTable, contents: _Contents) -> None:
    """Write all files, after removing those that an earlier report listed."""
    libraries = {
        key.removeprefix("version."): version.rpartition(", ")[2]
        for key, version in results.versions.items()
        if key not in ("version.fblsec", "version.python")
    }
    requirements = [
        f"{name}=={version}" for name, version in (libraries | contents.libraries).items()
    ]
    script = ["#!/bin/sh", "set -e", 'cd "$(dirname "$0")"', *contents.commands]
    files = contents.files | {_SCRIPT: _lines(script), _REQUIREMENTS: _lines(requirements)}
    if contents.hashes:
        files[_HASHES] = _lines([f"{sha256}  {path}" for path, sha256 in contents.hashes.items()])

    readme = folder / Path(README).name
    if readme.is_file():
        listing = readme.read_text("utf-8", "replace").partition(_FILES_HEADING)[2]
        for name in _LISTED_FILE.findall(listing):
            if (folder / name).resolve().is_relative_to(folder.resolve()):
                (folder / name).unlink(missing_ok=True)
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        write_text(folder / name, text)
    write_text(readme, _readme(results, contents, sorted(files)))


def _readme(results: ResultsTable, contents: _Contents, names: list[str]) -> str:
    """Return the text of the folder's README."""
    versions = results.versions
    lines = [
        "# Repeating these results",
        "",
        f"They were made with fblsec {versions.get('version.fblsec')} and Python "
        f"{versions.get('version.python')}.",
        "Install that version of fblsec. Then run these commands in this folder:",
        "",
        "```sh",
        f"pip install -r {_REQUIREMENTS}",
        f"sh {_SCRIPT}",
        "```",
        "",
        "The new report is written to `report/`. On another kind of processor, the last digits of "
        "its numbers may differ. The script runs these commands:",
        "",
        "```sh",
        *contents.commands,
        "```",
    ]
    if contents.hashes:
        lines += [
            "",
            "## Data",
            "",
            f"The data files are not included. Put them at the paths in `{_HASHES}`.",
            f"Then check them with `sha256sum --check {_HASHES}`.",
        ]
    if contents.limits:
        lines += ["", "## Limits", "", *(f"- {text}" for text in dict.fromkeys(contents.limits))]
    return _lines([*lines, "", _FILES_HEADING, "", *(f"- `{name}`" for name in names)])


def _lines(lines: Sequence[str]) -> str:
    """Return lines as the text of a file."""
    return "".join(f"{line}\n" for line in lines)
