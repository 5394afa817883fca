"""The claims in the paper's text, and separately our own checks."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from fblsec.evaluation.metric_names import ERROR, LEAKAGE, RATE
from fblsec.report.paper import measures
from fblsec.report.paper.evidence import Finding, NoResultError, above, all_of, all_positive, below
from fblsec.report.paper.measures import beats_all
from fblsec.report.paper.sweep_evidence import Sweep
from fblsec.store.job_result import JobResult

JobsByExperiment = Mapping[str, Sequence[JobResult]]

# Series, as `Sweep` names them.
LINEAR = ("rzf", "rzf_eve", "zf", "zf_eve", "mrt")
BASELINES = ("fbl_se_max", *LINEAR)
_ALL_SERIES = ("joint", *BASELINES)
_ALL_BUT_ZF_EVE = [name for name in _ALL_SERIES if name != "zf_eve"]
_PARTIAL_CSI = "gpi csi.mode=partial"

_REQUIRED = {RATE: 40, ERROR: 4e-11, LEAKAGE: 4e-11}  # the paper's operating point
_ANTENNAS = "system.antennas"
_X_KEYS = {  # the other experiments sweep the power
    "rate_vs_blocklength": "system.blocklength",
    "joint_vs_antennas": _ANTENNAS,
    "joint_vs_users": "system.users",
    "joint_vs_eavesdroppers": "system.eavesdroppers",
    "least_power": "algorithm.phase2",
    "operating_point": "algorithm.phase2",
}

# What the value of a finding measures.
_RATE_LEAD = "least lead, bit/s/Hz"
_PROBABILITY_LEAD = "least lead"
_FRACTION_OF_POWERS = "share of powers"
_RISE = "least rise, bit/s/Hz"
_GROWTH = "growth, bit/s/Hz"
_POWER = "least power, dBm"


@dataclass(frozen=True)
class Claim:
    """A statement, and the test that decides it.

    Attributes:
        experiment: the experiment whose jobs are tested.
        text: the statement.
        measure: what the value of its finding is.
        check: the test.
        causes: if the claim fails, each of these claims that holds is given as a reason.
    """

    experiment: str
    text: str
    measure: str
    check: Callable[[Sweep], Finding]
    causes: Sequence["Claim"] = ()

    def evaluate(self, jobs: JobsByExperiment) -> Finding:
        """Test the claim. The verdict is "not checked" if a job that it needs has no result."""
        x_key = _X_KEYS.get(self.experiment, "system.power_dbm")
        try:
            return self.check(Sweep(jobs.get(self.experiment, ()), x_key))
        except NoResultError:
            return Finding("not checked")


def _published(alpha: float) -> str:
    """Return the name of the series of Algorithm 1 as published, with this alpha."""
    return f"gpi algorithm.safeguard=false algorithm.alpha={alpha}"


def _published_beats_rzf(alpha: float) -> Claim:
    """Return the check that Algorithm 1 as published improves on its start."""
    return Claim(
        "solvers",
        f"At alpha {alpha} the published algorithm beats RZF, its own start, at every point",
        _RATE_LEAD,
        lambda sweep: all_of(
            beats_all(case, _published(alpha), ["rzf"]) for case in sweep.cases("system.users")
        ),
    )


_EXACT_LEAKAGE = Claim(
    "operating_point",
    "With our exact Phase II, which takes the worst eavesdropper where the paper adds up all, "
    "Algorithm 2 leaks under 4e-11 at 33.3 dBm",
    "mean",
    lambda sweep: measures.meets_bounds(sweep, "joint", "exact", {LEAKAGE: 4e-11}),
)

CLAIMS = [
    Claim(
        "rate_vs_power",
        "Algorithm 1 has the highest rate at every power, for N = 8 and 16",
        _RATE_LEAD,
        lambda sweep: all_of(beats_all(case, "gpi", BASELINES) for case in sweep.cases(_ANTENNAS)),
    ),
    Claim(
        "rate_vs_power",
        "Algorithm 1 (Cov) beats every baseline that lacks the wiretap channels",
        _RATE_LEAD,
        lambda sweep: all_of(
            beats_all(case, _PARTIAL_CSI, ("fbl_se_max", "rzf", "zf", "mrt"))
            for case in sweep.cases(_ANTENNAS)
        ),
    ),
    Claim(
        "rate_vs_power",
        "At N = 8, RZF-EVE and ZF-EVE do poorly (read as: under RZF and ZF at most powers)",
        _FRACTION_OF_POWERS,
        lambda sweep: measures.wins_mostly(
            sweep.where(_ANTENNAS, 8), [("rzf", "rzf_eve"), ("zf", "zf_eve")]
        ),
    ),
    Claim(
        "rate_vs_power",
        "At N = 16, RZF-EVE and ZF-EVE beat FBL-SE-MAX (read as: at most powers)",
        _FRACTION_OF_POWERS,
        lambda sweep: measures.wins_mostly(
            sweep.where(_ANTENNAS, 16), [("rzf_eve", "fbl_se_max"), ("zf_eve", "fbl_se_max")]
        ),
    ),
    Claim(
        "rate_vs_blocklength",
        "Every algorithm's rate rises with L",
        _RISE,
        lambda sweep: measures.rises_steadily(sweep, ("gpi", _PARTIAL_CSI, *BASELINES)),
    ),
    Claim(
        "rate_vs_blocklength",
        "Algorithm 1 has the highest rate at every L",
        _RATE_LEAD,
        lambda sweep: beats_all(sweep, "gpi", BASELINES),
    ),
    Claim(
        "joint_vs_power",
        "Phase II lowers the baselines' error and leakage markedly (read as: tenfold)",
        "largest share of the cap",
        lambda sweep: measures.under_caps(sweep, BASELINES, 0.1),
    ),
    Claim(
        "joint_vs_power",
        "Algorithm 2 has the highest rate at every power",
        _RATE_LEAD,
        lambda sweep: beats_all(sweep, "joint", BASELINES),
    ),
    Claim(
        "joint_vs_power",
        "Algorithm 2 or FBL-SE-MAX has the lowest error at most powers (the paper says each)",
        _FRACTION_OF_POWERS,
        lambda sweep: measures.lowest_mostly(sweep, ("joint", "fbl_se_max"), _ALL_SERIES, ERROR),
    ),
    Claim(
        "joint_vs_power",
        "Algorithm 2 has the lowest leakage at most powers",
        _FRACTION_OF_POWERS,
        lambda sweep: measures.lowest_mostly(sweep, ("joint",), _ALL_SERIES, LEAKAGE),
    ),
    Claim(
        "joint_vs_power",
        "Its lead in rate over FBL-SE-MAX grows with power",
        _GROWTH,
        lambda sweep: above(sweep.lead_growth("joint", "fbl_se_max")),
    ),
    Claim(
        "joint_vs_antennas",
        "Algorithm 2 has the highest rate at every N",
        _RATE_LEAD,
        lambda sweep: beats_all(sweep, "joint", BASELINES),
    ),
    Claim(
        "joint_vs_antennas",
        "The rates of RZF-EVE and ZF-EVE do not rise steadily with N",
        "largest fall, bit/s/Hz",
        lambda sweep: measures.falls_somewhere(sweep, ("rzf_eve", "zf_eve")),
    ),
    Claim(
        "joint_vs_antennas",
        "ZF-EVE leaks least given enough antennas (read as: N >= K + M = 12)",
        _PROBABILITY_LEAD,
        lambda sweep: beats_all(sweep, "zf_eve", _ALL_BUT_ZF_EVE, LEAKAGE, lambda n: n >= 12),
    ),
    Claim(
        "joint_vs_users",
        "Algorithm 2 has the highest rate at every K",
        _RATE_LEAD,
        lambda sweep: beats_all(sweep, "joint", BASELINES),
    ),
    Claim(
        "joint_vs_users",
        "Its lead over FBL-SE-MAX narrows as K grows",
        _GROWTH,
        lambda sweep: below(sweep.lead_growth("joint", "fbl_se_max"), 0),
    ),
    Claim(
        "joint_vs_users",
        "RZF has a best number of users",
        "peak over the ends, bit/s/Hz",
        lambda sweep: measures.peaks_inside(sweep, "rzf"),
    ),
    Claim(
        "joint_vs_users",
        "Algorithm 2 has none: its rate rises with K",
        _RISE,
        lambda sweep: measures.rises_steadily(sweep, ["joint"]),
    ),
    Claim(
        "joint_vs_users",
        "Algorithm 2 has the lowest error at every K",
        _PROBABILITY_LEAD,
        lambda sweep: beats_all(sweep, "joint", BASELINES, ERROR),
    ),
    Claim(
        "joint_vs_users",
        "Algorithm 2 has the lowest leakage at every K",
        _PROBABILITY_LEAD,
        lambda sweep: beats_all(sweep, "joint", BASELINES, LEAKAGE),
    ),
    Claim(
        "joint_vs_eavesdroppers",
        "Algorithm 2 has the highest rate at every M",
        _RATE_LEAD,
        lambda sweep: beats_all(sweep, "joint", BASELINES),
    ),
    Claim(
        "joint_vs_eavesdroppers",
        "Its relative lead over each baseline grows with M",
        "least growth of the share",
        lambda sweep: all_positive(
            sweep.lead_growth("joint", name, relative=True) for name in BASELINES
        ),
    ),
    Claim(
        "joint_vs_eavesdroppers",
        "ZF-EVE has the lowest leakage for M <= 4",
        _PROBABILITY_LEAD,
        lambda sweep: beats_all(sweep, "zf_eve", _ALL_BUT_ZF_EVE, LEAKAGE, lambda m: m <= 4),
    ),
    Claim(
        "joint_vs_eavesdroppers",
        "Algorithm 2 leaks less than ZF-EVE for M > 4",
        _PROBABILITY_LEAD,
        lambda sweep: beats_all(sweep, "joint", ["zf_eve"], LEAKAGE, lambda m: m > 4),
    ),
    Claim(
        "operating_point",
        "At 33.3 dBm Algorithm 2 has over 40 bit/s/Hz, with error and leakage under 4e-11",
        "deciding mean",
        lambda sweep: measures.meets_bounds(sweep, "joint", "paper", _REQUIRED),
        causes=[_EXACT_LEAKAGE],
    ),
    Claim(
        "least_power",
        "FBL-SE-MAX needs 44.4 dBm for the same (read as: within 1 dB)",
        _POWER,
        lambda sweep: measures.least_power_matches(sweep, "fbl_se_max", "paper", 44.4),
    ),
    Claim(
        "least_power",
        "Unlike Algorithm 2, no linear baseline gets there by 50 dBm",
        _POWER,
        lambda sweep: measures.no_rival_feasible(sweep, "joint", LINEAR, "paper"),
    ),
    Claim(
        "convergence",
        "Algorithm 1 converges within six iterations at practical powers (read as: most draws "
        "meet the paper's tolerance at 20 dBm, the power of its other figures)",
        "share of draws",
        lambda sweep: measures.converges_within(sweep, "gpi", 6, lambda power: power == 20),
    ),
]

CHECKS = [
    Claim(
        "operating_point",
        "Taken alone, Algorithm 2's rate at 33.3 dBm is over 40 bit/s/Hz",
        "mean",
        lambda sweep: measures.meets_bounds(sweep, "joint", "paper", {RATE: 40}),
    ),
    Claim(
        "operating_point",
        "Taken alone, its error there is under 4e-11",
        "mean",
        lambda sweep: measures.meets_bounds(sweep, "joint", "paper", {ERROR: 4e-11}),
    ),
    _EXACT_LEAKAGE,
    Claim(
        "least_power",
        "With our exact Phase II, Algorithm 2 meets all three from 33.3 dBm, within 1 dB",
        _POWER,
        lambda sweep: measures.least_power_matches(sweep, "joint", "exact", 33.3),
    ),
    Claim(
        "least_power",
        "With our exact Phase II, FBL-SE-MAX needs 44.4 dBm, within 1 dB",
        _POWER,
        lambda sweep: measures.least_power_matches(sweep, "fbl_se_max", "exact", 44.4),
    ),
    Claim(
        "least_power",
        "With our exact Phase II, no linear baseline gets there by 50 dBm",
        _POWER,
        lambda sweep: measures.no_rival_feasible(sweep, "joint", LINEAR, "exact"),
    ),
    Claim(
        "convergence",
        "Most draws meet the tolerance within six iterations at every power from -10 to 20 dBm",
        "least share of draws",
        lambda sweep: measures.converges_within(sweep, "gpi", 6),
    ),
    Claim(
        "convergence",
        "At every power the mean of log2 lambda moves by under 0.2 after six iterations",
        "largest move, bit/s/Hz",
        lambda sweep: measures.flat_after(sweep, "gpi", 6, 0.2),
    ),
    _published_beats_rzf(alpha=0.1),
    _published_beats_rzf(alpha=1),
    Claim(
        "solvers",
        "With our safeguard Algorithm 1 beats the published algorithm at every point, at alpha "
        "0.03, 0.1 and 1",
        _RATE_LEAD,
        lambda sweep: all_of(
            beats_all(case, "gpi algorithm.safeguard=true", list(map(_published, (0.03, 0.1, 1))))
            for case in sweep.cases("system.users")
        ),
    ),
]
