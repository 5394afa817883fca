"""The claims in the paper's text, each as a question to the runs of `experiments/`."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import pandas as pd

from fblsec.reporting.evidence import (
    Evidence,
    Finding,
    NoResultError,
    Sweep,
    above,
    always,
    below,
    mostly,
)
from fblsec.reporting.tables import Table
from fblsec.statistics import ENDS, ERROR, LEAKAGE, RATE, mean_with_interval
from fblsec.tracking.records import CURVES, DRAWS
from fblsec.tracking.results import Entry

Runs = Mapping[str, Sequence[Entry]]  # by experiment

LINEAR = ("rzf", "rzf_eve", "zf", "zf_eve", "mrt")
BASELINES = ("fbl_se_max", *LINEAR)
_POWER = ("system.power_dbm", "{:g} dBm")
_AXES = {
    "rate_vs_blocklength": ("system.blocklength", "L = {:g}"),
    "joint_vs_antennas": ("system.antennas", "N = {:g}"),
    "joint_vs_users": ("system.users", "K = {:g}"),
    "joint_vs_eavesdroppers": ("system.eavesdroppers", "M = {:g}"),
    "least_power": ("algorithm.phase2", "phase2={}"),
    "operating_point": ("algorithm.phase2", "phase2={}"),
}


@dataclass(frozen=True)
class Claim:
    """`measure` says what the value is. `cause` is the likely one, shown if the claim fails."""

    experiment: str
    text: str
    measure: str
    check: Callable[[Sweep], Finding]
    cause: str = ""

    def judge(self, runs: Runs) -> Finding:
        try:
            return self.check(
                Sweep(runs.get(self.experiment, ()), *_AXES.get(self.experiment, _POWER))
            )
        except NoResultError:
            return Finding("not checked")


def _all_but(series: str) -> list[str]:
    return [name for name in ("joint", *BASELINES) if name != series]


def _highest(series: str, rivals: Sequence[str], sweep: Sweep, antennas: str = "") -> Finding:
    sweep = sweep.where("system.antennas", antennas) if antennas else sweep
    return sweep.best(series, rivals, sweep.xs())


def _lowest_mostly(series: str, metric: str, sweep: Sweep) -> Finding:
    return mostly([sweep.best(series, _all_but(series), [x], metric) for x in sweep.xs()])


def _nulling_is_wasteful(sweep: Sweep) -> Finding:
    sweep = sweep.where("system.antennas", "8")
    return always(
        sweep.lead(n, f"{n}_eve", x) for n in ("rzf", "zf") for x in sweep.xs(lambda x: x >= 20)
    )


def _nulling_pays(sweep: Sweep) -> Finding:
    sweep = sweep.where("system.antennas", "16")
    powers = sweep.xs(lambda x: x >= 20)
    return always(
        sweep.lead(name, "fbl_se_max", x) for name in ("rzf_eve", "zf_eve") for x in powers
    )


def _phase2_helps_baselines(sweep: Sweep) -> Finding:
    powers = sweep.xs(lambda x: x >= 0)
    levels = [sweep.mean(n, x, m) for n in BASELINES for x in powers for m in (ERROR, LEAKAGE)]
    return below(max(levels, key=lambda level: level.value), 2e-7)


def _falls_somewhere(series: Sequence[str], sweep: Sweep) -> Finding:
    return always(
        max((-rise for rise in sweep.rises(name)), key=lambda e: e.low) for name in series
    )


def _peaks_inside(sweep: Sweep) -> Finding:
    xs = sweep.xs()
    peak = max(xs[1:-1] or xs, key=lambda x: sweep.mean("rzf", x, RATE).value)
    return always(sweep.rise("rzf", end, peak) for end in (xs[0], xs[-1]))


def _least_power(sweep: Sweep, name: str, phase2: str) -> Evidence:
    metrics = sweep.at(name, phase2).metrics
    ends = (metrics.get(f"planned_value{end}", math.inf) for end in ENDS)
    binding = sweep.at(name, phase2).tags["fblsec.binding"]
    return Evidence(next(ends), next(ends), next(ends), f"{binding} binds")


def _power_near(name: str, phase2: str, stated: float, sweep: Sweep) -> Finding:
    """Within 1 dB, since the paper's value is a Monte Carlo estimate too."""
    found = _least_power(sweep, name, phase2)
    if found.high < stated - 1 or found.low > stated + 1:
        return Finding("does not hold", found)
    return Finding("holds" if abs(found.value - stated) <= 1 else "not resolved", found)


def _others_cannot(phase2: str, sweep: Sweep) -> Finding:
    found = {name: _least_power(sweep, name, phase2) for name in LINEAR}
    name = min(found, key=lambda each: (found[each].value, found[each].low))
    best = found[name]
    shown = "" if math.isinf(best.low) else sweep.place(phase2, name)
    return above(Evidence(best.value, best.low, best.high, shown), 1e9)


def _stops_within_six(sweep: Sweep) -> Finding:
    shares = []
    for x in sweep.xs():
        draws = sweep.at("gpi", x).table(DRAWS)
        quick = (draws["converged"] == 1) & (draws["iterations"] <= 6)
        shares.append(Evidence(*mean_with_interval(quick.to_numpy(float)), sweep.place(x)))
    return above(min(shares, key=lambda share: share.value), 0.5)


def _flat_after_six(sweep: Sweep) -> Finding:
    """The draws' own curves are not stored, so the bound takes the mean curve as it stands."""
    left = []
    for x in sweep.xs():
        curve = sweep.at("gpi", x).table(CURVES).query("curve == 'inner/log2_lambda'")["mean"]
        rest = float(curve.iloc[-1] - curve.iloc[min(6, len(curve) - 1)])
        left.append(Evidence(abs(rest), math.nan, math.nan, sweep.place(x)))
    worst = max(left, key=lambda each: each.value)
    return Finding("holds" if worst.value < 0.2 else "does not hold", worst)


_LEAD = "least lead, bit/s/Hz"
_SHARE = "share of powers"
_SHARED_R_INF = (
    "With one R_inf for all, a level follows the dispersion, so precoders with low SINRs get the "
    "lowest. The paper may have given each algorithm its own R_inf."
)
_NO_EXACT_NULL = (
    "One eavesdropper is cheap to null. The surrogate, tight at SINR 1, misses how steeply the "
    "back-off falls near a null, and the RZF start stays away from it."
)
_SUMMED = (
    "The printed Phase II adds up all M eavesdroppers, which leaves several times the leakage "
    "needed. The paper's figure is in reach with the true maximum."
)
_STRONG_BASELINES = (
    "Here the baselines are within about 3 dB of Algorithm 2. The paper's seem weaker than these; "
    "it gives neither their normalisation nor the start of FBL-SE-MAX."
)
_SLOW_TAIL = "The objective levels off well before the precoder stops moving by 0.01 in a step."

CLAIMS = [
    Claim(
        "rate_vs_power",
        "Algorithm 1 has the highest rate at every power, N = 8",
        _LEAD,
        partial(_highest, "gpi", BASELINES, antennas="8"),
    ),
    Claim(
        "rate_vs_power",
        "Algorithm 1 has the highest rate at every power, N = 16",
        _LEAD,
        partial(_highest, "gpi", BASELINES, antennas="16"),
    ),
    Claim(
        "rate_vs_power",
        "At N = 8 Algorithm 1 (Cov) beats every baseline that lacks the wiretap channels",
        _LEAD,
        partial(_highest, "gpi:cov", ("fbl_se_max", "rzf", "zf", "mrt"), antennas="8"),
    ),
    Claim(
        "rate_vs_power",
        "At N = 8, RZF-EVE and ZF-EVE do worse than RZF and ZF (20 dBm and up)",
        _LEAD,
        _nulling_is_wasteful,
    ),
    Claim(
        "rate_vs_power",
        "At N = 16, RZF-EVE and ZF-EVE beat FBL-SE-MAX (20 dBm and up)",
        _LEAD,
        _nulling_pays,
    ),
    Claim(
        "rate_vs_blocklength",
        "Every algorithm's rate rises with L",
        "least rise, bit/s/Hz",
        lambda s: always(r for name in ("gpi", "gpi:cov", *BASELINES) for r in s.rises(name)),
    ),
    Claim(
        "rate_vs_blocklength",
        "Algorithm 1 has the highest rate at every L",
        _LEAD,
        partial(_highest, "gpi", BASELINES),
    ),
    Claim(
        "joint_vs_power",
        "Phase II lowers the baselines' error and leakage tenfold (0 dBm and up)",
        "largest level",
        _phase2_helps_baselines,
    ),
    Claim(
        "joint_vs_power",
        "Algorithm 2 has the highest rate at every power",
        _LEAD,
        partial(_highest, "joint", BASELINES),
    ),
    Claim(
        "joint_vs_power",
        "Algorithm 2 has the lowest error at most powers",
        _SHARE,
        partial(_lowest_mostly, "joint", ERROR),
        _SHARED_R_INF,
    ),
    Claim(
        "joint_vs_power",
        "Algorithm 2 has the lowest leakage at most powers",
        _SHARE,
        partial(_lowest_mostly, "joint", LEAKAGE),
        _SHARED_R_INF,
    ),
    Claim(
        "joint_vs_power",
        "FBL-SE-MAX has the lowest error at most powers",
        _SHARE,
        partial(_lowest_mostly, "fbl_se_max", ERROR),
        _SHARED_R_INF,
    ),
    Claim(
        "joint_vs_power",
        "The lead over FBL-SE-MAX grows with power",
        "growth, bit/s/Hz",
        lambda s: above(s.lead_growth("joint", "fbl_se_max")),
    ),
    Claim(
        "joint_vs_antennas",
        "Algorithm 2 has the highest rate at every N",
        _LEAD,
        partial(_highest, "joint", BASELINES),
    ),
    Claim(
        "joint_vs_antennas",
        "The rates of RZF-EVE and ZF-EVE do not rise steadily with N",
        "largest fall, bit/s/Hz",
        partial(_falls_somewhere, ("rzf_eve", "zf_eve")),
    ),
    Claim(
        "joint_vs_antennas",
        "ZF-EVE has the lowest leakage once N >= K + M",
        "least lead",
        lambda s: s.best(
            "zf_eve",
            _all_but("zf_eve"),
            s.xs(lambda n: n >= 12),
            LEAKAGE,
        ),
    ),
    Claim(
        "joint_vs_users",
        "Algorithm 2 has the highest rate at every K",
        _LEAD,
        partial(_highest, "joint", BASELINES),
    ),
    Claim(
        "joint_vs_users",
        "The lead over FBL-SE-MAX narrows as K grows",
        "growth, bit/s/Hz",
        lambda s: below(s.lead_growth("joint", "fbl_se_max"), 0),
    ),
    Claim(
        "joint_vs_users",
        "RZF has a best number of users",
        "peak over the ends, bit/s/Hz",
        _peaks_inside,
    ),
    Claim(
        "joint_vs_users",
        "Algorithm 2 has none: its rate rises with K",
        "least rise, bit/s/Hz",
        lambda s: always(s.rises("joint")),
    ),
    Claim(
        "joint_vs_users",
        "Algorithm 2 has the lowest error at every K",
        "least lead",
        lambda s: s.best("joint", BASELINES, s.xs(), ERROR),
        _SHARED_R_INF,
    ),
    Claim(
        "joint_vs_users",
        "Algorithm 2 has the lowest leakage at every K",
        "least lead",
        lambda s: s.best("joint", BASELINES, s.xs(), LEAKAGE),
        _SHARED_R_INF,
    ),
    Claim(
        "joint_vs_eavesdroppers",
        "Algorithm 2 has the highest rate at every M",
        _LEAD,
        partial(_highest, "joint", BASELINES),
        _NO_EXACT_NULL,
    ),
    Claim(
        "joint_vs_eavesdroppers",
        "Its relative lead over each baseline grows with M",
        "least growth of the share",
        lambda s: always(s.lead_growth("joint", name, relative=True) for name in BASELINES),
    ),
    Claim(
        "joint_vs_eavesdroppers",
        "ZF-EVE has the lowest leakage for M <= 4",
        "least lead",
        lambda s: s.best(
            "zf_eve",
            _all_but("zf_eve"),
            s.xs(lambda m: m <= 4),
            LEAKAGE,
        ),
    ),
    Claim(
        "joint_vs_eavesdroppers",
        "Algorithm 2 leaks less than ZF-EVE for M > 4",
        "least lead",
        lambda s: s.best("joint", ["zf_eve"], s.xs(lambda m: m > 4), LEAKAGE),
        _SHARED_R_INF,
    ),
    Claim(
        "operating_point",
        "At 33.3 dBm Algorithm 2 has a rate above 40 bit/s/Hz",
        "rate, bit/s/Hz",
        lambda s: above(s.mean("joint", "paper", RATE), 40),
    ),
    Claim(
        "operating_point",
        "At 33.3 dBm its error is under 4e-11",
        "max. error",
        lambda s: below(s.mean("joint", "paper", ERROR), 4e-11),
    ),
    Claim(
        "operating_point",
        "At 33.3 dBm its leakage is under 4e-11",
        "max. leakage",
        lambda s: below(s.mean("joint", "paper", LEAKAGE), 4e-11),
        _SUMMED,
    ),
    Claim(
        "operating_point",
        "The same, with the exact Phase II",
        "max. leakage",
        lambda s: below(s.mean("joint", "exact", LEAKAGE), 4e-11),
    ),
    Claim(
        "least_power",
        "Algorithm 2 meets all three from 33.3 dBm (within 1 dB)",
        "least power, dBm",
        partial(_power_near, "joint", "paper", 33.3),
        _SUMMED,
    ),
    Claim(
        "least_power",
        "The same for Algorithm 2, with the exact Phase II",
        "least power, dBm",
        partial(_power_near, "joint", "exact", 33.3),
    ),
    Claim(
        "least_power",
        "FBL-SE-MAX needs 44.4 dBm (within 1 dB)",
        "least power, dBm",
        partial(_power_near, "fbl_se_max", "paper", 44.4),
        _SUMMED,
    ),
    Claim(
        "least_power",
        "The same for FBL-SE-MAX, with the exact Phase II",
        "least power, dBm",
        partial(_power_near, "fbl_se_max", "exact", 44.4),
        _STRONG_BASELINES,
    ),
    Claim(
        "least_power",
        "No linear baseline meets all three up to 50 dBm",
        "least power, dBm",
        partial(_others_cannot, "paper"),
    ),
    Claim(
        "least_power",
        "The same for the linear baselines, with the exact Phase II",
        "least power, dBm",
        partial(_others_cannot, "exact"),
        _STRONG_BASELINES,
    ),
    Claim(
        "convergence",
        "Most draws meet the tolerance within six iterations, at each power",
        "least share of draws",
        _stops_within_six,
        _SLOW_TAIL,
    ),
    Claim(
        "convergence",
        "The mean of log2 lambda moves by under 0.2 after six iterations",
        "largest move, bit/s/Hz",
        _flat_after_six,
    ),
]


def claims_table(runs: Runs) -> Table:
    data, shown = [], []
    for number, claim in enumerate(CLAIMS, 1):
        finding = claim.judge(runs)
        cause = claim.cause if finding.verdict == "does not hold" else ""
        common = {"no.": str(number), "study": claim.experiment, "claim": claim.text}
        ours = f"{claim.measure}: {finding.evidence}" if finding.evidence else ""
        shown.append(
            common | {"our value": ours, "verdict": finding.verdict, "likely cause": cause}
        )
        numbers = vars(finding.evidence) if finding.evidence else {}
        data.append(
            common
            | {
                "measure": claim.measure,
                **numbers,
                "verdict": finding.verdict,
                "likely_cause": cause,
            }
        )
    caption = "The paper's claims against these runs, with 95% intervals; differences are paired."
    return Table("claims", caption, pd.DataFrame(data), shown)


def sensitivity_table(variations: Mapping[str, Runs]) -> Table:
    """Each claim's verdict and value under each of the choices that the paper leaves open."""
    data, shown = [], []
    for number, claim in enumerate(CLAIMS, 1):
        common, row = {"no.": str(number), "claim": claim.text}, {}
        for name, runs in variations.items():
            finding = claim.judge(runs)
            value = finding.evidence.value if finding.evidence else math.inf
            row[name] = finding.verdict + (f" ({value:.3g})" if math.isfinite(value) else "")
            numbers = vars(finding.evidence) if finding.evidence else {}
            data.append(common | {"choice": name, **numbers, "verdict": finding.verdict})
        shown.append(common | row)
    caption = "The verdicts, and the values behind them, when one open choice is changed."
    return Table("sensitivity", caption, pd.DataFrame(data), shown)
