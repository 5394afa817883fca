"""The choices that the paper leaves open, changed one at a time."""

from collections.abc import Mapping

from fblsec.support.config_text import parse_value
from fblsec.tracking.reading import JobResult

Change = Mapping[str, str]

BEST_START = "the best of six starts"
# Each name completes "It holds with ...".
OPEN_CHOICES: dict[str, Change] = {
    "each algorithm's own R_inf": {"tradeoff.rate_infinite": "own"},
    BEST_START: {"algorithm.init": "best"},
    "linearisation at SINR 0.3": {"algorithm.linearisation": "0.3"},
    "linearisation at the current SINR": {"algorithm.linearisation": "current"},
    "alpha 0.1 throughout": {"algorithm.alpha": "0.1"},
    "alpha 1 throughout": {"algorithm.alpha": "1"},
    "baselines scaled as a matrix": {"algorithm.normalisation": "matrix"},
    "a circular array": {"channel.array": "circular"},
    "a spread of 10 degrees": {"channel.spread_deg": "10"},
    "a spread of 60 degrees": {"channel.spread_deg": "60"},
    "users uniform in distance": {"channel.geometry.distance_law": "distance"},
}
# Not the paper's algorithm, so never offered as the cause of a verdict.
VARIATIONS = OPEN_CHOICES | {
    "our safeguard, alpha 10": {"algorithm.safeguard": "true", "algorithm.alpha": "10"},
}


def bears_on(change: Change, entry: JobResult) -> bool:
    """Whether the change can move a number that some claim reads."""
    params = entry.cell.params
    name, partial = params["algorithm.name"], params["csi.mode"] == "partial"
    if name == "direct" or (name == "joint" and partial):
        return False
    if params["algorithm.phase2"] == "none" and any(k.startswith("tradeoff.") for k in change):
        return False
    has_keys = change.keys() <= params.keys()
    return has_keys and any(
        parse_value(params[key]) != parse_value(value) for key, value in change.items()
    )
