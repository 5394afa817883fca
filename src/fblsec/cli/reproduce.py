"""`fblsec reproduce`: every study of the paper, through the tracked path, drawn and judged."""

import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from fblsec.cli.run import current, run
from fblsec.errors import NotApplicableError
from fblsec.jobs.job import quoted
from fblsec.jobs.progress import say
from fblsec.reporting.claims import claims_table, sensitivity_table
from fblsec.reporting.report import Section, sweep_section, write_page
from fblsec.tracking.location import Location
from fblsec.tracking.results import Results, read_results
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
    "solvers": "system.power_dbm=0,30",
    "operating_point": "system.power_dbm=33.3",
    "least_power": "plan.resolution=0.5",
}
_WITHOUT_CLAIMS = ("three_objectives", "solvers")
# What the paper leaves open, one choice changed at a time.
VARIATIONS = {
    "circular array": ["channel.array=circular"],
    "spread 10 degrees": ["channel.spread_deg=10"],
    "spread 60 degrees": ["channel.spread_deg=60"],
    "uniform in distance": ["channel.geometry.distance_law=distance"],
    "matrix normalisation": ["algorithm.normalisation=matrix"],
    "no safeguard, alpha 1": ["algorithm.safeguard=false", "algorithm.alpha=1"],
}


@dataclass
class _Runner:
    location: Location
    overrides: list[str]
    quick: bool
    exit_codes: list[int] = field(default_factory=list)

    def study(self, name: str, label: str, changes: list[str]) -> Results:
        place = self.location
        stores = {"store": place.folder, "project": place.project, "label": label}
        stores |= {
            f"databases.{n}": url for n in ("mlflow", "optuna") if (url := getattr(place, n))
        }
        arguments = [
            f"experiment={name}",
            *(["draws=50", STUDIES[name]] if self.quick else []),
            *(f"{key}={quoted(value)}" for key, value in stores.items()),
            "hydra/launcher=joblib",
            *self.overrides,
            *changes,
        ]
        began = time.monotonic()
        last_of_each = {argument.partition("=")[0]: argument for argument in arguments}
        self.exit_codes.append(run(list(last_of_each.values()), ("fblsec", "run"), quiet=True))
        say(f"{label}: {len(current.outcomes)} jobs in {time.monotonic() - began:.0f} s")
        return read_results(open_store(place), current.sweep_id)

    def variation(self, title: str, base: dict[str, Results]) -> dict[str, Results]:
        """Jobs that the change does not touch are resumed from the base, not computed again."""
        varied = {name: results for name, results in base.items() if name not in _WITHOUT_CLAIMS}
        for name in varied:
            with suppress(NotApplicableError):  # it touches none of this study's jobs
                changes = [*VARIATIONS[title], "resume=true"]
                varied[name] = self.study(name, f"{name}, {title}", changes)
        return varied


def reproduce(
    location: Location, overrides: list[str], out: Path, quick: bool, sensitivity: bool
) -> int:
    out.mkdir(parents=True, exist_ok=True)
    runner, base, sections = _Runner(location, overrides, quick), {}, []
    for name in STUDIES:
        base[name] = runner.study(name, name, [])
        section = sweep_section(base[name], out, name, prefix=f"{name}_")
        sections.append(replace(section, heading=f"{name}: {base[name].hints['title']}", text=""))
    choices = {"defaults": base} | {t: runner.variation(t, base) for t in VARIATIONS if sensitivity}
    runs = {
        title: {name: each.entries for name, each in found.items()}
        for title, found in choices.items()
    }
    tables = [claims_table(runs["defaults"]), *([sensitivity_table(runs)] if sensitivity else [])]

    verdicts = Counter(row["verdict"] for row in tables[0].shown)
    tally = ", ".join(f"{verdict}: {count}" for verdict, count in verdicts.most_common())
    draws = next(iter(base.values())).entries[0].cell.params["draws"]
    text = (
        f"{draws} draws for each point; bands are 95% intervals, and (Cov) marks partial CSI. "
        f"Verdicts: {tally}."
    )
    page = write_page(_TITLE, [Section("Claims", text, tables=tables), *sections], out)
    print(f"claims: {tally}\nreport: {page}")
    return max(runner.exit_codes)
