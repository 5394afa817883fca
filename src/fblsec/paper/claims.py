"""The claims in the paper's text, and apart from them our own checks."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from fblsec.evaluation.statistics import ERROR, LEAKAGE, RATE
from fblsec.paper import measures
from fblsec.paper.evidence import Finding, NoResultError, above, all_of, always, below
from fblsec.paper.measures import best
from fblsec.paper.sweep_evidence import Sweep
from fblsec.tracking.reading import JobResult

Runs = Mapping[str, Sequence[JobResult]]  # by experiment

LINEAR = ("rzf", "rzf_eve", "zf", "zf_eve", "mrt")
BASELINES = ("fbl_se_max", *LINEAR)
_FIELD = ("joint", *BASELINES)
_BUT_ZF_EVE = [name for name in _FIELD if name != "zf_eve"]
_COV = "gpi csi.mode=partial"
_PRINTED = "gpi algorithm.safeguard=false algorithm.alpha={}".format
_REQUIRED = {RATE: 40, ERROR: 4e-11, LEAKAGE: 4e-11}
_N = "system.antennas"
_AXES = {
    "rate_vs_blocklength": "system.blocklength",
    "joint_vs_antennas": _N,
    "joint_vs_users": "system.users",
    "joint_vs_eavesdroppers": "system.eavesdroppers",
    "least_power": "algorithm.phase2",
    "operating_point": "algorithm.phase2",
}
_LEAD, _LEVEL, _SHARE = "least lead, bit/s/Hz", "least lead", "share of powers"
_RISE, _GROWTH, _POWER = "least rise, bit/s/Hz", "growth, bit/s/Hz", "least power, dBm"


@dataclass(frozen=True)
class Claim:
    """`measure` says what the value is. Should it fail, each of `causes` that holds says why."""

    experiment: str
    text: str
    measure: str
    check: Callable[[Sweep], Finding]
    causes: Sequence["Claim"] = ()

    def judge(self, runs: Runs) -> Finding:
        axis = _AXES.get(self.experiment, "system.power_dbm")
        try:
            return self.check(Sweep(runs.get(self.experiment, ()), axis))
        except NoResultError:
            return Finding("not checked")


_EXACT_LEAKAGE = Claim(
    "operating_point",
    "With our exact Phase II, which takes the worst eavesdropper where the print adds up all, "
    "Algorithm 2 leaks under 4e-11 at 33.3 dBm",
    "mean",
    lambda s: measures.meets(s, "joint", "exact", {LEAKAGE: 4e-11}),
)

CLAIMS = [
    Claim(
        "rate_vs_power",
        "Algorithm 1 has the highest rate at every power, for N = 8 and 16",
        _LEAD,
        lambda s: all_of(best(case, "gpi", BASELINES) for case in s.cases(_N)),
    ),
    Claim(
        "rate_vs_power",
        "Algorithm 1 (Cov) beats every baseline that lacks the wiretap channels",
        _LEAD,
        lambda s: all_of(best(c, _COV, ("fbl_se_max", "rzf", "zf", "mrt")) for c in s.cases(_N)),
    ),
    Claim(
        "rate_vs_power",
        "At N = 8, RZF-EVE and ZF-EVE do poorly (read as: under RZF and ZF at most powers)",
        _SHARE,
        lambda s: measures.wins_mostly(s.where(_N, 8), [("rzf", "rzf_eve"), ("zf", "zf_eve")]),
    ),
    Claim(
        "rate_vs_power",
        "At N = 16, RZF-EVE and ZF-EVE beat FBL-SE-MAX (read as: at most powers)",
        _SHARE,
        lambda s: measures.wins_mostly(
            s.where(_N, 16), [("rzf_eve", "fbl_se_max"), ("zf_eve", "fbl_se_max")]
        ),
    ),
    Claim(
        "rate_vs_blocklength",
        "Every algorithm's rate rises with L",
        _RISE,
        lambda s: measures.rising(s, ("gpi", _COV, *BASELINES)),
    ),
    Claim(
        "rate_vs_blocklength",
        "Algorithm 1 has the highest rate at every L",
        _LEAD,
        lambda s: best(s, "gpi", BASELINES),
    ),
    Claim(
        "joint_vs_power",
        "Phase II lowers the baselines' error and leakage markedly (read as: tenfold)",
        "largest share of the cap",
        lambda s: measures.under_caps(s, BASELINES, 0.1),
    ),
    Claim(
        "joint_vs_power",
        "Algorithm 2 has the highest rate at every power",
        _LEAD,
        lambda s: best(s, "joint", BASELINES),
    ),
    Claim(
        "joint_vs_power",
        "Algorithm 2 or FBL-SE-MAX has the lowest error at most powers (the paper says each)",
        _SHARE,
        lambda s: measures.lowest_mostly(s, ("joint", "fbl_se_max"), _FIELD, ERROR),
    ),
    Claim(
        "joint_vs_power",
        "Algorithm 2 has the lowest leakage at most powers",
        _SHARE,
        lambda s: measures.lowest_mostly(s, ("joint",), _FIELD, LEAKAGE),
    ),
    Claim(
        "joint_vs_power",
        "Its lead in rate over FBL-SE-MAX grows with power",
        _GROWTH,
        lambda s: above(s.lead_growth("joint", "fbl_se_max")),
    ),
    Claim(
        "joint_vs_antennas",
        "Algorithm 2 has the highest rate at every N",
        _LEAD,
        lambda s: best(s, "joint", BASELINES),
    ),
    Claim(
        "joint_vs_antennas",
        "The rates of RZF-EVE and ZF-EVE do not rise steadily with N",
        "largest fall, bit/s/Hz",
        lambda s: measures.falls_somewhere(s, ("rzf_eve", "zf_eve")),
    ),
    Claim(
        "joint_vs_antennas",
        "ZF-EVE leaks least given enough antennas (read as: N >= K + M = 12)",
        _LEVEL,
        lambda s: best(s, "zf_eve", _BUT_ZF_EVE, LEAKAGE, lambda n: n >= 12),
    ),
    Claim(
        "joint_vs_users",
        "Algorithm 2 has the highest rate at every K",
        _LEAD,
        lambda s: best(s, "joint", BASELINES),
    ),
    Claim(
        "joint_vs_users",
        "Its lead over FBL-SE-MAX narrows as K grows",
        _GROWTH,
        lambda s: below(s.lead_growth("joint", "fbl_se_max"), 0),
    ),
    Claim(
        "joint_vs_users",
        "RZF has a best number of users",
        "peak over the ends, bit/s/Hz",
        lambda s: measures.peaks_inside(s, "rzf"),
    ),
    Claim(
        "joint_vs_users",
        "Algorithm 2 has none: its rate rises with K",
        _RISE,
        lambda s: measures.rising(s, ["joint"]),
    ),
    Claim(
        "joint_vs_users",
        "Algorithm 2 has the lowest error at every K",
        _LEVEL,
        lambda s: best(s, "joint", BASELINES, ERROR),
    ),
    Claim(
        "joint_vs_users",
        "Algorithm 2 has the lowest leakage at every K",
        _LEVEL,
        lambda s: best(s, "joint", BASELINES, LEAKAGE),
    ),
    Claim(
        "joint_vs_eavesdroppers",
        "Algorithm 2 has the highest rate at every M",
        _LEAD,
        lambda s: best(s, "joint", BASELINES),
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
        _LEVEL,
        lambda s: best(s, "zf_eve", _BUT_ZF_EVE, LEAKAGE, lambda m: m <= 4),
    ),
    Claim(
        "joint_vs_eavesdroppers",
        "Algorithm 2 leaks less than ZF-EVE for M > 4",
        _LEVEL,
        lambda s: best(s, "joint", ["zf_eve"], LEAKAGE, lambda m: m > 4),
    ),
    Claim(
        "operating_point",
        "At 33.3 dBm Algorithm 2 has over 40 bit/s/Hz, with error and leakage under 4e-11",
        "deciding mean",
        lambda s: measures.meets(s, "joint", "paper", _REQUIRED),
        causes=[_EXACT_LEAKAGE],
    ),
    Claim(
        "least_power",
        "FBL-SE-MAX needs 44.4 dBm for the same (read as: within 1 dB)",
        _POWER,
        lambda s: measures.needs_power(s, "fbl_se_max", "paper", 44.4),
    ),
    Claim(
        "least_power",
        "Unlike Algorithm 2, no linear baseline gets there by 50 dBm",
        _POWER,
        lambda s: measures.only_one_can(s, "joint", LINEAR, "paper"),
    ),
    Claim(
        "convergence",
        "Algorithm 1 converges within six iterations at practical powers (read as: most draws "
        "meet the paper's tolerance at 20 dBm, the power of its other figures)",
        "share of draws",
        lambda s: measures.stops_within(s, "gpi", 6, lambda power: power == 20),
    ),
]

CHECKS = [
    Claim(
        "operating_point",
        "Taken alone, Algorithm 2's rate at 33.3 dBm is over 40 bit/s/Hz",
        "mean",
        lambda s: measures.meets(s, "joint", "paper", {RATE: 40}),
    ),
    Claim(
        "operating_point",
        "Taken alone, its error there is under 4e-11",
        "mean",
        lambda s: measures.meets(s, "joint", "paper", {ERROR: 4e-11}),
    ),
    _EXACT_LEAKAGE,
    Claim(
        "least_power",
        "With our exact Phase II, Algorithm 2 meets all three from 33.3 dBm, within 1 dB",
        _POWER,
        lambda s: measures.needs_power(s, "joint", "exact", 33.3),
    ),
    Claim(
        "least_power",
        "With our exact Phase II, FBL-SE-MAX needs 44.4 dBm, within 1 dB",
        _POWER,
        lambda s: measures.needs_power(s, "fbl_se_max", "exact", 44.4),
    ),
    Claim(
        "least_power",
        "With our exact Phase II, no linear baseline gets there by 50 dBm",
        _POWER,
        lambda s: measures.only_one_can(s, "joint", LINEAR, "exact"),
    ),
    Claim(
        "convergence",
        "Most draws meet the tolerance within six iterations at every power from -10 to 20 dBm",
        "least share of draws",
        lambda s: measures.stops_within(s, "gpi", 6),
    ),
    Claim(
        "convergence",
        "At every power the mean of log2 lambda moves by under 0.2 after six iterations",
        "largest move, bit/s/Hz",
        lambda s: measures.flat_after(s, "gpi", 6, 0.2),
    ),
    *(
        Claim(
            "solvers",
            f"At alpha {alpha} the print beats RZF, its own start, at every point",
            _LEAD,
            lambda s, alpha=alpha: all_of(  # type: ignore[misc]
                best(case, _PRINTED(alpha), ["rzf"]) for case in s.cases("system.users")
            ),
        )
        for alpha in (0.1, 1)
    ),
    Claim(
        "solvers",
        "With our safeguard Algorithm 1 beats the print at every point, at alpha 0.03, 0.1 and 1",
        _LEAD,
        lambda s: all_of(
            best(case, "gpi algorithm.safeguard=true", list(map(_PRINTED, (0.03, 0.1, 1))))
            for case in s.cases("system.users")
        ),
    ),
]
