"""Write the folder `rerun/`: a script, a README, versions, and the user's files or hashes."""

import re
import shlex
from collections.abc import Sequence
from pathlib import Path

from fblsec.report.rerun.contents import Contents, collect_contents
from fblsec.report.withheld_options import WithheldOptions
from fblsec.store.table import ResultsTable
from fblsec.support.writing import atomic_write, write_text

README = "rerun/README.md"
_SCRIPT = "rerun.sh"
_REQUIREMENTS = "requirements.txt"
_CODE_HASHES = "code.sha256"
_DATA_HASHES = "data.sha256"
_FILES_HEADING = "## Files"
_LISTED_FILE = re.compile(r"^- `(.+)`$", re.MULTILINE)


def write_rerun(
    results: ResultsTable,
    report_folder: Path,
    report_arguments: Sequence[str],
    style: str | None,
    withheld: WithheldOptions | None,
) -> Contents:
    """Write `rerun/` into a report's folder, and return what it holds and what it lacks.

    Args:
        results: the results as they are stored, with their text options.
        report_arguments: the settings and flags that were given to `fblsec report`.
        style: the value of `report.style`, which may be a file.
        withheld: the text options to leave out. With None, they and the user's files are included.
    """
    contents = collect_contents(results, report_arguments, style, withheld)
    texts = {_SCRIPT: _script(contents), _REQUIREMENTS: _requirements(results, contents)}
    files = contents.copies | {
        name: text.encode() for name, text in (texts | _hash_files(contents)).items()
    }
    readme = report_folder / README
    _remove_listed_files(readme)
    for name, content in files.items():
        (readme.parent / name).parent.mkdir(parents=True, exist_ok=True)
        with atomic_write(readme.parent / name) as file:
            file.write(content)
    write_text(readme, _readme(results, contents, sorted(files)))
    return contents


def _remove_listed_files(readme: Path) -> None:
    """Remove the files that the README of an earlier report lists as its own."""
    if readme.is_file():
        listing = readme.read_text("utf-8", "replace").partition(_FILES_HEADING)[2]
        for name in _LISTED_FILE.findall(listing):
            if (readme.parent / name).resolve().is_relative_to(readme.parent.resolve()):
                (readme.parent / name).unlink(missing_ok=True)


def _script(contents: Contents) -> str:
    """Return the script. It stops if anything is missing, since a default could take its place."""
    lines = ["#!/bin/sh", "set -e", 'cd "$(dirname "$0")"']
    if contents.missing:
        lines += [
            f"for file in {shlex.join(contents.missing)}; do",
            '    [ -f "$file" ] || { echo "error: $file is missing; see README.md" >&2; exit 2; }',
            "done",
        ]
    lines += [f': "${{{name}:?is not set; see README.md}}"' for name in contents.variables]
    return _lines([*lines, *contents.commands])


def _requirements(results: ResultsTable, contents: Contents) -> str:
    """Return the versions of the main libraries, and of those that the user's code imports."""
    libraries = {
        key.removeprefix("version."): version.rpartition(", ")[2]
        for key, version in results.versions.items()
        if key not in ("version.fblsec", "version.python")
    }
    libraries |= contents.libraries
    # A package index has no local versions, such as the "+cpu" of "2.13.0+cpu".
    return _lines([f"{name}=={version.partition('+')[0]}" for name, version in libraries.items()])


def _hash_files(contents: Contents) -> dict[str, str]:
    """Return the lists that `sha256sum --check` reads, by their names."""
    texts: dict[str, str] = {}
    for path, file in contents.files.items():
        if not file.is_masked:  # its copy and its original differ
            name = _DATA_HASHES if file.is_data else _CODE_HASHES
            texts[name] = texts.get(name, "") + f"{file.sha256}  {path}\n"
    return texts


def _readme(results: ResultsTable, contents: Contents, names: list[str]) -> str:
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
        *_what_to_supply(contents),
    ]
    if contents.limits:
        lines += ["", "## Limits", "", *(f"- {text}" for text in contents.limits)]
    return _lines([*lines, "", _FILES_HEADING, "", *(f"- `{name}`" for name in names)])


def _what_to_supply(contents: Contents) -> list[str]:
    """Return the README's section on the files and texts that the folder does not hold."""
    lines = []
    if contents.missing:
        lines += ["", "Put these files into this folder. The hash of each is its SHA-256.", ""]
        for path, file in contents.missing.items():
            reason = f" ({file.why_missing})" if file.why_missing else ""
            lines.append(f"- `{path}`: {file.sha256}{reason}")
        lines += ["", "Then check them with `sha256sum --check *.sha256`."]
    if contents.variables:
        lines += ["", "Export these environment variables:", ""]
        lines += [f"- `{name}`: {meaning}" for name, meaning in contents.variables.items()]
    if contents.files_of_variables:
        lines += ["", "The variables must lead to files with these hashes:", ""]
        lines += [f"- `{file.original}`: {file.sha256}" for file in contents.files_of_variables]
    return ["", "## What you must supply", *lines] if lines else []


def _lines(lines: Sequence[str]) -> str:
    """Return lines as the text of a file."""
    return "".join(f"{line}\n" for line in lines)
