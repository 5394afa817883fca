"""The arguments and help texts of the subcommands. `run` and `plan` are parsed by Hydra instead."""

import argparse
from pathlib import Path

from fblsec.store.location import Location
from fblsec.store.viewer_links import DASHBOARD_PORT, MLFLOW_PORT
from fblsec.support.passwords import scrub
from fblsec.support.version import __version__

PLAN_HELP = """\
usage: fblsec plan [plan=power|antennas|blocklength] REQUIREMENT ... [KEY=VALUE ...]

Find the least transmit power (the default), number of antennas or blocklength at which each
algorithm meets your requirements. The requirements apply to the mean over all draws.

requirements (give at least one):
  plan.least_rate=RATE        the lowest acceptable sum secrecy rate, in bit/s/Hz
  plan.least_user_rate=RATE   the same for the weakest user of each draw
  plan.most_error=P           the highest acceptable error probability
  plan.most_leakage=P         the highest acceptable information leakage
  plan.most_payload_outage=P  the highest acceptable fraction of failed packets; it needs
                              system.payload_bits

values to try:
  plan.low=X  plan.high=X     the ends of the range
  plan.step=X                 the step of the first, coarse scan (a factor for blocklength)
  plan.resolution=X           the precision of the answer

Any other KEY=VALUE works as in `fblsec run -m`.

example:
  fblsec plan plan.least_rate=30 plan.most_error=1e-10 algorithm=joint,direct,rzf"""

_REPORT_SETTINGS_HELP = """\
settings, by example (they replace those that the sweep was run with):
  report.figure=distribution          the kind of figure; also curves, heatmap, table, together,
                                      convergence
  report.metrics=[min_secrecy_rate]   the metrics to show; any logged metric is allowed
  report.x=power_dbm                  the swept key on the x axis
  report.series=[threat]              one curve for each value of these keys
  report.panels=[algorithm]           one subplot for each value of these keys
  report.best=[pilots]                show each point at its best value of these swept keys
  report.only.algorithm=[direct,rzf]  use only the jobs that have these values
  report.baseline=rzf                 the curve that the others are compared with
  report.gain=false                   hide the gain over the baseline
  report.labels.rzf=Baseline          change a label
  report.limits.gain=[-1,3]           the range of an axis
  report.marks.sum_secrecy_rate=40    draw a dashed line at this value
  report.title=TEXT                   the figure's title
  report.size=[7.16,3]                the figure's width and height, in inches
  report.style=ggplot                 a Matplotlib style
  report.notes=false                  hide the notes under the figure"""

# These config keys of `fblsec run` are accepted by the other subcommands too, as their flags.
_FLAG_FOR_STORE_KEY = {
    "store": "--store",
    "project": "--project",
    "databases.mlflow": "--mlflow",
    "databases.optuna": "--optuna",
}


def parse_arguments(arguments: list[str]) -> argparse.Namespace:
    """Parse the arguments of a subcommand. Print the help or an error and exit, if necessary."""
    parser = _build_parser()
    options, rest = parser.parse_known_args([_store_key_as_flag(text) for text in arguments])
    # argparse leaves over the positional arguments that come after a flag.
    only_positional = not any(text.startswith("-") for text in rest)
    if only_positional and options.command == "reproduce":
        options.overrides += rest
    elif only_positional and options.command in ("report", "show"):
        options.names += rest
    elif rest:
        parser.error(scrub(f"unrecognized arguments: {' '.join(rest)}"))
    return options


def _store_key_as_flag(argument: str) -> str:
    """Turn `store=FOLDER` into `--store=FOLDER`, and likewise the other keys of the store."""
    key, equals, value = argument.partition("=")
    if equals and key in _FLAG_FOR_STORE_KEY:
        return f"{_FLAG_FOR_STORE_KEY[key]}={value}"
    return argument


def _build_parser() -> argparse.ArgumentParser:
    """Return the parser of the `fblsec` command, with all its subcommands."""
    parser = argparse.ArgumentParser(
        prog="fblsec",
        description="Design and compare secure, reliable downlink precoders at finite blocklength.",
        epilog="Start with `fblsec run`. `fblsec COMMAND --help` describes each command.",
    )
    parser.add_argument("--version", action="version", version=f"fblsec {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def add_command(name: str, purpose: str, uses_store: bool = True) -> argparse.ArgumentParser:
        """Add a subcommand. Its purpose appears in the list of commands and on its own page."""
        description = f"{purpose[0].upper()}{purpose[1:]}."
        command = commands.add_parser(name, help=purpose, description=description)
        if uses_store:
            _add_store_arguments(command)
        return command

    commands.add_parser("run", help="run a simulation, a sweep (-m), a search or an experiment")
    commands.add_parser(
        "plan", help="find the least power, antennas or blocklength that meets your requirements"
    )
    _add_inspect_arguments(
        add_command(
            "inspect",
            "list the arrays in a file, and the overrides for each way to read them as channels",
            uses_store=False,
        )
    )
    _add_ui_arguments(add_command("ui", "browse the store in the MLflow UI and Optuna's dashboard"))
    _add_list_arguments(add_command("list", "list the stored sweeps, searches and single jobs"))
    _add_report_arguments(
        add_command("report", "write a web page, figures and tables for a sweep, search or job")
    )
    _add_show_arguments(
        add_command("show", "plot one channel draw of a job: positions, beams and received powers")
    )
    _add_reproduce_arguments(
        add_command("reproduce", "run the paper's experiments, plot them, and check its claims")
    )
    _add_log_arguments(
        add_command("log", "add finished jobs to the store, if it was unavailable when they ran")
    )
    _add_delete_arguments(add_command("delete", "delete a sweep, a search or a single job"))
    return parser


def _add_delete_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `fblsec delete`."""
    parser.epilog = (
        "It shows what it would delete, and asks. Jobs that another sweep uses are kept."
    )
    parser.add_argument("name", metavar="NAME", help="a name or id from `fblsec list`")
    parser.add_argument("--yes", "-y", action="store_true", help="delete without asking")


def _add_store_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags that say where the results are stored."""
    group = parser.add_argument_group("where the results are stored")
    group.add_argument(
        "--store",
        default=Location.folder,
        metavar="FOLDER",
        help="the store's folder (default: %(default)s)",
    )
    group.add_argument("--mlflow", metavar="URL", help="an MLflow server or database for the runs")
    group.add_argument("--optuna", metavar="URL", help="a database for the Optuna studies")
    group.add_argument(
        "--project",
        default=Location.project,
        metavar="NAME",
        help="the MLflow experiment (default: %(default)s)",
    )


def _add_inspect_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `fblsec inspect`."""
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="a file, folder or pattern; several are read as one data set",
    )
    parser.add_argument("--all", action="store_true", help="show every way to read it")
    sizes = parser.add_argument_group("sizes that you know; only readings that have them are shown")
    sizes.add_argument("--antennas", type=int, metavar="N", help="the transmitter's antennas")
    sizes.add_argument("--users", type=int, metavar="K", help="the users in one draw")
    sizes.add_argument(
        "--eavesdroppers", type=int, metavar="M", help="the eavesdroppers in one draw"
    )
    sizes.add_argument("--draws", type=int, metavar="COUNT", help="the channel draws")


def _add_ui_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `fblsec ui`."""
    parser.epilog = "If a port is in use, the next free one is taken."
    parser.add_argument(
        "--port",
        type=int,
        default=MLFLOW_PORT,
        help="the port of the MLflow UI (default: %(default)s)",
    )
    parser.add_argument(
        "--dashboard-port",
        type=int,
        default=DASHBOARD_PORT,
        metavar="PORT",
        help="the port of Optuna's dashboard (default: %(default)s)",
    )


def _add_list_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `fblsec list`."""
    parser.add_argument("--all", action="store_true", help="list all, not only the latest 30")


def _add_report_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `fblsec report`."""
    parser.epilog = _REPORT_SETTINGS_HELP
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.add_argument(
        "names",
        nargs="*",
        metavar="NAME",
        help="a name or id from `fblsec list` (default: the latest); several are joined into one "
        "report",
    )
    parser.add_argument(
        "--across",
        default="",
        metavar="KEY,...",
        help="the keys in which the joined results are allowed to differ",
    )
    parser.add_argument(
        "--with-files",
        action="store_true",
        help="show your text options, and copy your code, your config files and up to 50 MB of "
        "data files into rerun/",
    )
    parser.add_argument(
        "--out", type=Path, metavar="FOLDER", help="where to write (default: reports/NAME-ID)"
    )


def _add_show_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `fblsec show`."""
    parser.add_argument(
        "names",
        nargs="*",
        metavar="NAME",
        help="a name or id from `fblsec list` (default: the latest); for a sweep, add KEY=VALUE "
        "to select one job",
    )
    parser.add_argument(
        "--draw",
        type=int,
        default=0,
        metavar="N",
        help="the number of the draw, counted from 0 (default: %(default)s)",
    )
    parser.add_argument(
        "--out", type=Path, metavar="FOLDER", help="where to write (default: reports/NAME-ID-drawN)"
    )


def _add_reproduce_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `fblsec reproduce`."""
    parser.add_argument(
        "overrides",
        nargs="*",
        metavar="KEY=VALUE",
        help="overrides for every experiment, such as seed=1",
    )
    parser.add_argument(
        "--quick",
        action="store_true",
        help="use 50 draws and coarser grids; this gives the figures, but checks no claims",
    )
    parser.add_argument(
        "--sensitivity",
        action="store_true",
        help="also check the claims with other values for the choices that the paper leaves open",
    )
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("reports/paper"),
        metavar="FOLDER",
        help="where to write (default: %(default)s)",
    )


def _add_log_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `fblsec log`."""
    parser.add_argument(
        "folders",
        nargs="+",
        type=Path,
        metavar="FOLDER",
        help="the output folder of a job or of a whole sweep",
    )
