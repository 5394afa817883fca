"""The `fblsec` command. Each subcommand loads what it needs only when it runs."""

import argparse
import io
import signal
import sys
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path

from fblsec.jobs.process_setup import collect_garbage_rarely
from fblsec.support.errors import InputError, StoreError
from fblsec.support.passwords import scrub
from fblsec.support.progress_hook import progress_shown_by
from fblsec.support.version import __version__
from fblsec.tracking.location import Location
from fblsec.tracking.viewer_links import DASHBOARD_PORT, MLFLOW_PORT

FAILED, REFUSED, INTERRUPTED = 1, 2, 130  # exit codes


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="fblsec", description="Secure, reliable finite-blocklength downlink precoding."
    )
    parser.add_argument("--version", action="version", version=f"fblsec {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    store = argparse.ArgumentParser(add_help=False)
    store.add_argument("--store", default=Location.folder, help="the store's folder (%(default)s)")
    store.add_argument("--mlflow", metavar="URL", help="a tracking server or database for its runs")
    store.add_argument("--optuna", metavar="URL", help="a database for its studies")
    store.add_argument("--project", default=Location.project, help="the MLflow experiment")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, parents=[store], help=purpose, description=purpose)

    commands.add_parser("run", help="one run, a sweep (-m), a search or an experiment")
    commands.add_parser("plan", help="the least power, antennas or blocklength for requirements")
    purpose = "list a file's arrays, and the overrides for each way to read them as channels"
    inspect = commands.add_parser("inspect", help=purpose, description=purpose)
    inspect.add_argument("files", nargs="+", help="a file, folder or pattern; several are one set")
    inspect.add_argument("--all", action="store_true", help="show unlikely readings too")
    ui = command("ui", "open the MLflow UI and the Optuna dashboard")
    ui.add_argument("--port", type=int, default=MLFLOW_PORT, help="MLflow's, or the next free one")
    ui.add_argument("--dashboard-port", type=int, default=DASHBOARD_PORT, help="Optuna's, likewise")
    listing = command("list", "show the sweeps, studies and single runs in the store")
    listing.add_argument("--all", action="store_true", help="not only the latest 30")
    report = command("report", "write a page, figures and tables for a sweep, a study or a run")
    report.add_argument("names", nargs="*", help="its name or id (the latest); several are joined")
    report.epilog, report.formatter_class = _REPORT_HELP, argparse.RawDescriptionHelpFormatter
    report.add_argument(
        "--across", default="", metavar="KEY,...", help="in which joined ones are meant to differ"
    )
    report.add_argument("--out", type=Path, help="the folder to write (reports/NAME)")
    show = command("show", "draw one draw of a job: a map, its beams, and who hears what")
    show.add_argument(
        "names",
        nargs="*",
        metavar="RUN",
        help="its name or id (the latest); of a sweep, add KEY=VALUE",
    )
    show.add_argument("--draw", type=int, default=0, metavar="N", help="its number (%(default)s)")
    show.add_argument("--out", type=Path, metavar="FOLDER", help="to write (reports/NAME-drawN)")
    reproduce = command("reproduce", "run and draw the paper's figures, and check its claims")
    reproduce.add_argument("overrides", nargs="*", help="for every study, such as seed=1")
    reproduce.add_argument(
        "--quick", action="store_true", help="figures only: 50 draws on coarser grids"
    )
    reproduce.add_argument(
        "--sensitivity", action="store_true", help="check the claims under other choices too"
    )
    reproduce.add_argument("--out", type=Path, default=Path("reports/paper"), help="(%(default)s)")
    log = command("log", "log output folders that the store could not take at the time")
    log.add_argument("folders", nargs="+", type=Path, help="of jobs, or of whole sweeps")
    return parser


_REPORT_HELP = """\
settings, each with an example; they go over those that the sweep was given:
  report.figure=distribution          or curves, table, together, convergence
  report.metrics=[min_secrecy_rate]   any that were logged
  report.x=power_dbm   report.series=[threat]   report.panels=[algorithm]
  report.best=[pilots]                each point at its best value of these swept keys
  report.only.algorithm=[direct,rzf]  leave the other jobs out
  report.baseline=rzf   report.gain=false
  report.labels.rzf=Baseline   report.limits.gain=[-1,3]   report.marks.sum_secrecy_rate=40
  report.title=TEXT   report.size=[7.16,3]   report.style=ggplot   report.notes=false"""

_PLAN_HELP = """\
usage: fblsec plan [plan=power|antennas|blocklength] REQUIREMENT ... [OVERRIDE ...]

Find the least value at which each algorithm meets the requirements, on the mean over draws.

requirements: plan.least_rate=BITS  plan.most_error=P  plan.most_leakage=P
range:        plan.low=  plan.high=  plan.step=  plan.resolution=
overrides:    as for `fblsec run -m`

example: fblsec plan plan.least_rate=30 plan.most_error=1e-10 algorithm=joint,direct,rzf"""

_STORE_KEYS = {
    "store": "store",
    "project": "project",
    "databases.mlflow": "mlflow",
    "databases.optuna": "optuna",
}


def _as_flag(argument: str) -> str:
    """`store=FOLDER` means the same in every subcommand."""
    key, equals, value = argument.partition("=")
    return f"--{_STORE_KEYS[key]}={value}" if equals and key in _STORE_KEYS else argument


def _dispatch(arguments: list[str], program: tuple[str, ...]) -> int:
    if arguments[:1] == ["plan"] and {"-h", "--help"} & set(arguments):
        print(_PLAN_HELP)
        return 0
    if arguments[:1] in (["run"], ["plan"]):
        from fblsec.cli.hydra_app.application import run

        if arguments[0] == "run":
            return run(arguments[1:], program)
        chosen = any(argument.startswith("plan=") for argument in arguments)
        return run(["--multirun", *["plan=power"] * (not chosen), *arguments[1:]], program)

    parser = _parser()
    options, rest = parser.parse_known_args([_as_flag(argument) for argument in arguments])
    if options.command == "reproduce" and not any(each.startswith("-") for each in rest):
        options.overrides += rest  # those that follow a flag
    elif options.command in ("report", "show") and not any(each.startswith("-") for each in rest):
        options.names += rest
    elif rest:
        parser.error(scrub(f"unrecognized arguments: {' '.join(rest)}"))
    if options.command == "inspect":
        from fblsec.cli.commands.inspect import inspect

        return inspect(options.files, options.all)
    location = Location(options.store, options.mlflow, options.optuna, options.project)
    if options.command == "ui":
        from fblsec.cli.commands.ui import serve

        return serve(location, options.port, options.dashboard_port)
    if options.command == "reproduce":
        from fblsec.cli.commands.reproduce import reproduce

        return reproduce(
            location, options.overrides, options.out, options.quick, options.sensitivity
        )
    if options.command == "list":
        from fblsec.cli.commands.list import list_store

        return list_store(location, options.all)
    if options.command == "show":
        from fblsec.cli.commands.show import show

        return show(location, options.names, options.draw, options.out)
    from fblsec.cli.commands.log import log
    from fblsec.cli.commands.report import report

    if options.command == "report":
        across = [key for key in options.across.split(",") if key]
        return report(location, options.names, across, options.out)
    return log(location, options.folders)


def _progress(name: str, total: int, unit: str) -> AbstractContextManager[Callable[[int], None]]:
    from fblsec.jobs.progress import progress

    return progress(name, total, unit)


def main(
    arguments: Sequence[str] | None = None, program: tuple[str, ...] = ("fblsec", "run")
) -> int:
    """`program` is how the user starts a run, for the commands that results carry."""
    collect_garbage_rarely()
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name that the terminal cannot show is no error
        sys.stdout.reconfigure(errors="backslashreplace")
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    try:
        with progress_shown_by(_progress):
            return _dispatch(list(sys.argv[1:] if arguments is None else arguments), program)
    except MemoryError:
        print("error: out of memory; use fewer draws or threads, or ask for more", file=sys.stderr)
        return FAILED
    except (InputError, StoreError, OSError) as error:
        print(f"error: {' '.join(scrub(str(error)).split())}", file=sys.stderr)
        return REFUSED if isinstance(error, InputError) else FAILED
    except KeyboardInterrupt:
        print(
            "interrupted; what has finished is kept, and resume=true does the rest", file=sys.stderr
        )
        return INTERRUPTED
