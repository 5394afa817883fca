"""`fblsec reproduce`: every study of the paper, through the tracked path, drawn and judged."""

import time
from dataclasses import dataclass, field, replace
from pathlib import Path

from fblsec.cli.hydra_app.application import current, run
from fblsec.jobs.progress import say
from fblsec.paper.claims import CLAIMS, Claim, Runs
from fblsec.paper.variations import BEST_START, VARIATIONS, bears_on
from fblsec.paper.verdicts import Varied, checks_table, claims_table, sensitivity_table, tally
from fblsec.reporting.data.labels import capital
from fblsec.reporting.page import Section, write_page
from fblsec.reporting.report import sweep_section
from fblsec.reporting.settings import Request
from fblsec.support.config_text import quote_override
from fblsec.support.pinning import pinned
from fblsec.tracking.location import Location
from fblsec.tracking.reading import JobResult, ResultsTable, read_results
from fblsec.tracking.store import open_store

_TITLE = (
    'Oh, Park and Choi, "Joint Optimization for Secure and Reliable Communications in Finite '
    'Blocklength Regime", reproduced'
)
# Each experiment, in the paper's order, and its coarser grid in the quick mode.
STUDIES = {
    "rate_vs_power": "system.power_dbm=0,30",
    "rate_vs_blocklength": "system.blocklength=50,500",
    "joint_vs_power": "system.power_dbm=0,30",
    "joint_vs_antennas": "system.antennas=4,12",
    "joint_vs_users": "system.users=2,5,8",
    "joint_vs_eavesdroppers": "system.eavesdroppers=2,8",
    "three_objectives": "system.power_dbm=0,50",
    "convergence": "system.power_dbm=0,20",
    "solvers": "system.users=2",
    "operating_point": "system.power_dbm=33.3",
    "least_power": "plan.resolution=0.5",
}
LEAST_DRAWS = 1000  # for a verdict
_OF_THE_PROBLEM = ("system", "csi", "algorithm", "tradeoff", "channel", "plan")


@dataclass
class _Runner:
    location: Location
    overrides: list[str]
    quick: bool
    exit_codes: list[int] = field(default_factory=list)

    def study(self, name: str, label: str, changes: list[str]) -> ResultsTable:
        place = self.location
        stores = {"store": place.folder, "project": place.project, "label": label}
        stores |= {
            f"databases.{n}": url for n in ("mlflow", "optuna") if (url := getattr(place, n))
        }
        arguments = [
            f"experiment={name}",
            *(["draws=50", STUDIES[name]] if self.quick else []),
            *(f"{key}={quote_override(value)}" for key, value in stores.items()),
            "hydra/launcher=joblib",
            *self.overrides,
            *changes,
        ]
        began = time.monotonic()
        last_of_each = {argument.partition("=")[0]: argument for argument in arguments}
        self.exit_codes.append(run(list(last_of_each.values()), ("fblsec", "run"), quiet=True))
        say(f"{label}: {len(current.outcomes)} jobs in {time.monotonic() - began:.0f} s")
        return read_results(open_store(place), current.sweep_id)

    def variation(self, title: str, base: Runs, claims: list[Claim]) -> Runs:
        """These claims' studies. A series that the change cannot move is taken from the base."""
        change, varied = VARIATIONS[title], {}
        for name in dict.fromkeys(claim.experiment for claim in claims):
            moved = dict.fromkeys(_series(e) for e in base[name] if bears_on(change, e))
            varied[name] = [entry for entry in base[name] if _series(entry) not in moved]
            if moved:
                variants = f"hydra.sweeper.variants=[{','.join(map(quote_override, moved))}]"
                changes = [variants, *(f"{key}={value}" for key, value in change.items())]
                entries = self.study(name, f"{name}, {title}", changes).entries
                varied[name] += [entry for entry in entries if _series(entry) in moved]
        return varied


def _series(entry: JobResult) -> str:
    """The line of an experiment's `variants` that gives this job."""
    return f"algorithm={entry.cell.overrides['algorithm']} csi={entry.cell.params['csi.mode']}"


@pinned()
def reproduce(
    location: Location, overrides: list[str], out: Path, quick: bool, sensitivity: bool
) -> int:
    out.mkdir(parents=True, exist_ok=True)
    runner, runs, sections = _Runner(location, overrides, quick), {}, []
    for name in STUDIES:
        results = runner.study(name, name, [])
        request = Request.of(results.hints)
        section = sweep_section(results, request, out, name, prefix=f"{name}_")
        section.notes += [f"{capital(text)}." for text in request.passed_over]
        sections.append(replace(section, heading=f"{name}: {request.settings.title}", text=""))
        runs[name] = results.entries
    draws = min(int(entry.cell.params["draws"]) for each in runs.values() for entry in each)
    if quick or draws < LEAST_DRAWS:
        summary, claims = _no_verdicts(out, sensitivity)
    else:
        doubted = [claim for claim in CLAIMS if not claim.judge(runs).holds]
        wanted = dict.fromkeys(VARIATIONS, CLAIMS) if sensitivity else {BEST_START: doubted}
        varied = {title: runner.variation(title, runs, some) for title, some in wanted.items()}
        summary, claims = _verdicts(runs, varied, overrides, sensitivity)
    claims.text += (
        f" {draws} draws for each point. Rates are the normal approximation, bands are 95% "
        "intervals, and (Cov) marks partial CSI."
    )
    page = write_page(_TITLE, [claims, *sections], out)
    print(f"claims: {summary}\nreport: {page}")
    return max(runner.exit_codes)


def _verdicts(
    runs: Runs, varied: Varied, overrides: list[str], sensitivity: bool
) -> tuple[str, Section]:
    """The line for the terminal, and the page's section."""
    changed = " ".join(each for each in overrides if each.lstrip("+~").startswith(_OF_THE_PROBLEM))
    warnings = [f"These verdicts are for {changed}, not for the paper's setting."] * bool(changed)
    tables = [claims_table(runs, varied, changed), checks_table(runs, changed)]
    tables += [sensitivity_table(runs, varied)] if sensitivity else []
    counts = tally(runs, varied)
    text = f"Verdicts on the paper's {len(CLAIMS)} claims: {counts}"
    return " ".join([counts, *warnings]), Section("Claims", text, warnings, tables=tables)


def _no_verdicts(out: Path, sensitivity: bool) -> tuple[str, Section]:
    """The files are still written, empty of results, so that no older verdict is left in them."""
    for table in (claims_table({}, {}), checks_table({})):
        table.save(out)
    if sensitivity:
        sensitivity_table({}, {}).save(out)
    reason = f"none is judged; that takes the full grids and {LEAST_DRAWS} draws or more."
    return reason, Section("Claims", f"Of the paper's claims, {reason}")
