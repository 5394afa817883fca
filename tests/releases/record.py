"""The script that recorded release 05cae71. See README.md in this folder before running it."""

import contextlib
import re
import shutil
import sqlite3
import sys
import tempfile
import zipfile
from pathlib import Path

import pandas as pd

import fblsec
from tests.releases import interface, outputs
from tests.releases.commands import JOB_LABELS, REPORTS
from tests.releases.records import FOLDER, write_record
from tests.releases.stores import ARCHIVES, DATABASES, unpack_store
from tests.workplace import Workplace

RELEASE = "05cae71"
CHECKOUT = Path(fblsec.__file__).parents[2]
NEUTRAL_FOLDER = "/nowhere"
KEPT_SUFFIXES = {".csv", ".json", ".npz"}  # figures would make the archive large


def record_interface(place):
    """Record the public names, the flags, and the config of every option of every group."""
    objects = interface.public_objects()
    write_record("names", {name: interface.describe_object(item) for name, item in objects.items()})
    write_record("flags", {name: interface.command_flags(name) for name in interface.COMMANDS})

    default = interface.composed_config(place)
    configs = {"": default}
    for path in sorted(CHECKOUT.glob("conf/*/*.yaml")):
        group = path.parent.name
        override = f"{group}={path.stem}"
        config = interface.composed_config(place, override)
        configs[override] = {key: config[key] for key in config if key.startswith(f"{group}.")}
    experiments = CHECKOUT / "experiments"
    for path in sorted(experiments.rglob("*.yaml")):
        configs[f"experiment={path.relative_to(experiments).with_suffix('')}"] = {}
    write_record("configs", configs)


def record_outputs(place):
    """Run the jobs, and record the names in their files and in their MLflow runs."""
    outputs.run_all_jobs(place)
    files = {label: outputs.describe_files(place.folder / "out" / label) for label in JOB_LABELS}
    write_record("files", files)
    write_record("runs", outputs.describe_runs(place))

    # The release's `make figures` committed these outputs of `fblsec reproduce`.
    names = ["claims.csv", "checks.csv", "sensitivity.csv"]
    columns = {name: list(pd.read_csv(CHECKOUT / "experiments" / name)) for name in names}
    write_record("reproduce", columns)


def archive_store(place):
    """Write the store into a zip file, without the paths and the name of this machine."""
    store = place.folder / "mlruns"
    with zipfile.ZipFile(ARCHIVES[RELEASE], "w", zipfile.ZIP_DEFLATED, compresslevel=9) as archive:
        for name in DATABASES:
            with contextlib.closing(sqlite3.connect(store / f"{name}.db")) as database:
                sql = "\n".join(database.iterdump())
            sql = sql.replace(str(place.folder), NEUTRAL_FOLDER)
            sql = re.sub(r'(machine\\?": \\?")[^"\\]+', r"\1elsewhere", sql)
            archive.writestr(f"{name}.sql", sql)
        for path in sorted(store.rglob("*")):
            if path.suffix in KEPT_SUFFIXES:
                assert str(place.folder).encode() not in path.read_bytes(), path
                archive.write(path, path.relative_to(store))


def record_tables(place):
    """Record the tables that the release makes from the archived stores."""
    reports = {}
    for release, commands in REPORTS.items():
        unpack_store(release, release)
        for command in commands:
            reports[command] = outputs.report_tables(place, release, command, "report")
            shutil.rmtree("report")
    write_record("reports", reports)
    write_record("loaded", {label: outputs.loaded_tables(RELEASE, label) for label in JOB_LABELS})


def main():
    """Record everything, in a temporary working folder."""
    if fblsec.__version__ != "0.1.0":
        sys.exit(f"run this with the Python of a checkout of {RELEASE}")
    FOLDER.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        place = Workplace(Path(folder).resolve())
        record_interface(place)
        record_outputs(place)
        archive_store(place)
        record_tables(place)


if __name__ == "__main__":
    main()
