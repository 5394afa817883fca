"""What figures and tables call metrics, config keys and their values."""

import re
from typing import NamedTuple

from fblsec.evaluation.statistics import (
    ERROR,
    GAP_TO_BOUND,
    IDLE_SHARE,
    LEAKAGE,
    MIN_SECRECY_RATE,
    OBJECTIVE,
    OBJECTIVE_AT_CAPS,
    PROMISED_MIN_RATE,
    PROMISED_RATE,
    RATE,
    RATE_AT_CAPS,
    RATE_BOUND,
    RELATIVE_GAP,
    WORST,
)
from fblsec.reporting.data.caveats import PHASE2_NAMES

PLANNED, OUTAGE = "planned_value", "secrecy_outage"
USERS_RATE = "secrecy_rate"  # of each user in each draw: it has a distribution, and is no metric
LEVELS = (*WORST, *WORST.values())  # probabilities, for a logarithmic axis
RATES = (
    RATE,
    RATE_AT_CAPS,
    OBJECTIVE,
    OBJECTIVE_AT_CAPS,
    MIN_SECRECY_RATE,
    PROMISED_RATE,
    PROMISED_MIN_RATE,
)
COUNTS = ("system.antennas", "system.users", "system.eavesdroppers", "system.eavesdropper_antennas")

METRIC_LABELS = {
    RATE: "Sum secrecy rate (bit/s/Hz)",
    RATE_AT_CAPS: "Rate at the caps (bit/s/Hz)",
    ERROR: "Max. error probability",
    LEAKAGE: "Max. information leakage",
    MIN_SECRECY_RATE: "Weakest user's rate (bit/s/Hz)",
    OBJECTIVE: "Objective (bit/s/Hz)",
    OBJECTIVE_AT_CAPS: "Objective at the caps (bit/s/Hz)",
    PROMISED_RATE: "Promised rate (bit/s/Hz)",
    PROMISED_MIN_RATE: "Weakest promised rate (bit/s/Hz)",
    OUTAGE: "Secrecy outage",
    RATE_BOUND: "Upper bound (bit/s/Hz)",
    GAP_TO_BOUND: "Gap to the bound (bit/s/Hz)",
    RELATIVE_GAP: "Relative gap to the bound",
    WORST[ERROR]: "Worst error probability",
    WORST[LEAKAGE]: "Worst information leakage",
    f"{RATE}_unclipped": "Unclipped sum rate (bit/s/Hz)",
    IDLE_SHARE: "Share of idle draws",
    "converged_share": "Share of draws converged",
    "served_users": "Users served",
    "iterations": "Iterations",
    "power_used": "Share of the power used",
    "rate_infinite": r"$R_\infty$ (bit/s/Hz)",
    "seconds": "Time for all draws (s)",
    "seconds_solver": "Solver's time for all draws (s)",
    PLANNED: "Least value",
    USERS_RATE: "A user's secrecy rate (bit/s/Hz)",
}


class Quantity(NamedTuple):
    axis: str
    phrase: str  # of one value
    noun: str  # after "best"


_PLACES = {
    f"channel.geometry.{role}.{key}": Quantity(
        f"{role.capitalize()}' {noun} ({unit})", f"{role} at {{}} {unit}", f"{role}' {noun}"
    )
    for role in ("users", "eavesdroppers")
    for key, noun, unit in (("distance_m", "distance", "m"), ("angle_deg", "angle", "degrees"))
}
_QUANTITIES = _PLACES | {
    key: Quantity(*words)
    for key, words in {
        "system.power_dbm": ("Transmit power $P$ (dBm)", "P = {} dBm", "power"),
        "system.blocklength": ("Blocklength $L$ (channel uses)", "L = {}", "blocklength"),
        "system.antennas": ("Antennas $N$", "N = {}", "number of antennas"),
        "system.users": ("Users $K$", "K = {}", "number of users"),
        "system.eavesdroppers": ("Eavesdroppers $M$", "M = {}", "number of eavesdroppers"),
        "system.eavesdropper_antennas": (
            "Antennas of each eavesdropper",
            "{}-antenna eavesdroppers",
            "number of eavesdropper antennas",
        ),
        "csi.user_error_db": ("Error of the users' estimates (dB)", "user error {} dB", "error"),
        "csi.eavesdropper_error_db": (
            "Error of the eavesdroppers' estimates (dB)",
            "eavesdropper error {} dB",
            "eavesdropper error",
        ),
        "csi.pilots": ("Pilot symbols in a block", "{} pilots", "number of pilots"),
        "csi.pilot_power_dbm": ("Pilot power (dBm)", "pilots at {} dBm", "pilot power"),
        "csi.outage_target": ("Outage target", "outage target {}", "outage target"),
        "objective.weights": ("Weights", "weights {}", "weights"),
        "plan.least_rate": ("Required rate (bit/s/Hz)", "{} bit/s/Hz", "required rate"),
        "plan.least_user_rate": (
            "Required rate of each user (bit/s/Hz)",
            "{} bit/s/Hz for each user",
            "required rate",
        ),
        "tradeoff.w": ("Weight $w$", "w = {}", "w"),
        "algorithm.alpha": (r"LogSumExp sharpness $\alpha$", "alpha = {}", "alpha"),
        "algorithm.linearisation": ("Linearisation SINR", "linearised at SINR {}", "linearisation"),
        "algorithm.eavesdropper_weight": ("Weight of the eavesdroppers", "weight {}", "weight"),
        "algorithm.noise_share": (
            "Share of the power for artificial noise",
            "with artificial noise (share {})",
            "noise share",
        ),
        "channel.spread_deg": ("Angular spread (degrees)", "spread {} degrees", "spread"),
        "channel.gain_offset_db": ("Gain offset (dB)", "gain offset {} dB", "gain offset"),
        "channel.options.k_factor_db": ("Rician factor (dB)", "Rician factor {} dB", "factor"),
        "channel.path": ("Channel file", "{}", "file"),
        "channel.sha256": ("Channels", "channels {}", "channels"),
        "algorithm.sha256": ("Version", "version {}", "version"),
    }.items()
}
_CHANNELS = {"one_ring": "one-ring", "rayleigh": "Rayleigh", "rician": "Rician", "file": "stored"}
_THREATS = {
    "paper": "the paper's threat",
    "colluding": "colluding eavesdroppers",
    "cancelling": "cancelling eavesdroppers",
    "worst": "colluding and cancelling eavesdroppers",
}
_CHOICES: dict[str, dict[str, str]] = {
    "threat": _THREATS,
    "objective": {"sum": "sum-rate objective", "max_min": "max-min objective"},
    "objective.weights": {"null": "equal weights"},
    "csi.mode": {mode: f"{mode} CSI" for mode in ("perfect", "partial", "estimated")},
    "csi.user_error_db": {"null": "no set user error"},
    "csi.eavesdropper_error_db": {"null": "no set eavesdropper error"},
    "csi.pilot_power_dbm": {"null": "pilots at the transmit power"},
    "system.dispersion": {"iid": "the paper's dispersion", "awgn": "AWGN dispersion"},
    "system.power_constraint": {
        "total": "total power limit",
        "per_antenna": "per-antenna power limit",
    },
    "algorithm.phase2": PHASE2_NAMES,
    "algorithm.safeguard": {"true": "safeguarded", "false": "as printed"},
    "algorithm.noise_share": {"0": "without artificial noise"},
    "algorithm.linearisation": {"current": "linearised at the current SINR"},
    "algorithm.normalisation": {"per_user": "equal powers", "matrix": "scaled as a matrix"},
    "algorithm.init": {
        **{
            name: f"from {name.upper().replace('_', '-')}"
            for name in ("rzf", "mrt", "zf", "rzf_eve")
        },
        "random": "from a random start",
        "best": "from the best start",
    },
    "tradeoff.rate_infinite": {"shared": "shared R_inf", "own": "own R_inf"},
    "channel.array": {name: f"{name} array" for name in ("linear", "circular")},
    **{
        key: {n: f"{w} channels" for n, w in _CHANNELS.items()}
        for key in ("channel", "channel.name")
    },
}
_UNITS = {"db": "dB", "dbm": "dBm", "deg": "degrees", "m": "m", "hz": "Hz", "mhz": "MHz"}


def _quantity(key: str) -> Quantity:
    """Any other key is spelled out from its own name, with the unit in which that ends."""
    if key in _QUANTITIES:
        return _QUANTITIES[key]
    words = re.split(r"[._]", re.sub(r"^\w+\.(options\.|geometry\.)?", "", key))
    unit = _UNITS[words.pop()] if words[1:] and words[-1] in _UNITS else ""
    noun = " ".join(words)
    axis = capital(noun) + f" ({unit})" * bool(unit)
    return Quantity(axis, f"{noun} = {{}} {unit}".strip(), noun)


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def axis_label(name: str) -> str:
    """Of a metric or of a config key."""
    return METRIC_LABELS.get(name) or _quantity(name).axis


def noun(key: str) -> str:
    return _quantity(key).noun


def phrase(key: str, value: str) -> str:
    """A key at one value, in words."""
    if value in _CHOICES.get(key, ()):
        return _CHOICES[key][value]
    if opening := {"true": "with", "false": "without", "null": "no"}.get(value):
        return f"{opening} {noun(key).replace('number of ', '')}"
    listed = value[1:-1].replace(",", ", ") if re.fullmatch(r"\[.+\]", value) else value
    return _quantity(key).phrase.replace("{}", listed)


def listing(names: list[str], most: int = 6) -> str:
    """As `a, b and c`. Semicolons part names that have commas of their own."""
    if len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1} more"]
    comma = "; " if any("," in name for name in names) else ", "
    return " and ".join(filter(None, [comma.join(names[:-1]), *names[-1:]]))
