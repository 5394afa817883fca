"""What a reader must be told beside the numbers, in the closing table and in reports alike."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import yaml

from fblsec.algorithms.catalogue import ALGORITHMS
from fblsec.evaluation.statistics import DRAWS_MET, IDLE_SHARE, RATE_BOUND
from fblsec.model.conditions import Conditions, Threat
from fblsec.model.objective import Objective
from fblsec.model.problem import PAPER_ASSUMPTIONS
from fblsec.model.scenario import Scenario

Jobs = Iterable[tuple[Mapping[str, str], Mapping[str, Any]]]  # parameters and metrics

PHASE2_NAMES = {"none": "no Phase II", "paper": "printed Phase II", "exact": "exact Phase II"}
NOISE = {"algorithm.artificial_noise": "false", "algorithm.noise_share": "0"}  # and its absence
_FULL_POWER = 0.99  # of the budget
_IN_A_FILE = "If it is in watts, give algorithm.power=watts; algorithm.power=scaled uses it all."
_FROM_A_FUNCTION = "The budget is tr(F F^H) = 1, since the channels are scaled by the power."

_INSTEAD = {
    "threat": "The scores are under the true threat.",
    "objective": "The scores are by that objective.",
    "power": "The precoders are scaled down to fit.",
}


def differ_in_phase2(params: Iterable[Mapping[str, str]]) -> bool:
    """Such jobs give up different amounts of rate for their levels."""
    return len({each["algorithm.phase2"] for each in params if "algorithm.phase2" in each}) > 1


def caveats(jobs: Jobs) -> list[str]:
    """Sentences on jobs that are shown together."""
    done = [(params, metrics) for params, metrics in jobs if metrics]
    found = []
    if differ_in_phase2(params for params, _ in done):
        plain = not any({"feasible", "trials"} & set(metrics) for _, metrics in done)
        found.append(
            "These jobs differ in Phase II, which gives up rate for lower error and leakage. "
            + ("Compare their rates at the caps, or give" if plain else "To compare them, give")
            + " all the same one, as in algorithm.phase2=exact."
        )
    corners = [{k: v for k, v in m.items() if k.startswith("reference_")} for _, m in done]
    if any(corner != corners[0] for corner in corners):
        found.append(
            "These hypervolumes are measured from different points, so they do not compare; "
            "search.reference gives all the same one."
        )
    if any(metrics.get(IDLE_SHARE) for _, metrics in done):
        found.append(
            "In an idle draw no user has a positive rate. It counts in the rate, but not in the "
            "means of error and leakage."
        )
    if any(_combines_unknown_links(params) for params, _ in done):
        found.append(
            "Mean powers overrate how well streams mask each other from an eavesdropper that "
            "combines uncertain antennas. Null-space noise (algorithm.noise_share) can then beat "
            "direct, and only csi.outage_target gives a promise that holds."
        )
    if any(RATE_BOUND in m for _, m in done) and any(noise_keys(params) for params, _ in done):
        found.append("The bound of optimal does not cover artificial noise, which can exceed it.")
    return [*found, *_blind_spots(params for params, _ in done), *_of_each_user(done)]


def noise_keys(params: Mapping[str, str]) -> list[str]:
    """Those by which a job sends artificial noise."""
    return [key for key, off in NOISE.items() if params.get(key, off) != off]


def _combines_unknown_links(params: Mapping[str, str]) -> bool:
    error = params.get("csi.eavesdropper_error_db", "null")
    several = params.get("system.eavesdropper_antennas", "1") != "1"
    unknown = params.get("csi.mode") == "partial" or error != "null"
    return unknown and (several or params.get("threat.colluding") == "true")


def _departures(params: Mapping[str, str]) -> dict[str, str]:
    """Of a job's threat, objective and power limit. An older release logged none, and had none."""

    def given(group: str, *keys: str) -> dict[str, Any]:
        return {key: yaml.safe_load(params[n]) for key in keys if (n := f"{group}.{key}") in params}

    return Conditions(
        Scenario(**given("system", "eavesdropper_antennas", "power_constraint")),
        threat=Threat(**given("threat", *Threat.model_fields)),
        objective=Objective(**given("objective", *Objective.model_fields)),
    ).departures()


def _blind_spots(jobs: Iterable[Mapping[str, str]]) -> Iterator[str]:
    """Which built-in algorithms were scored on something that they did not design for."""
    blind: dict[str, tuple[dict[str, None], dict[str, None]]] = {}
    for params in jobs:
        kind = ALGORITHMS.get(name := params.get("algorithm.name", ""))
        for part, typed in _departures(params).items():
            if kind and part in PAPER_ASSUMPTIONS and part not in kind.designs_for:
                names, keys = blind.setdefault(part, ({}, {}))
                names[name], keys[typed] = None, None
    for part, (names, keys) in blind.items():
        blamed = f"{', '.join(names)} did not design for {' or '.join(keys)}"
        yield f"{blamed}, as direct does. {_INSTEAD[part]}"


def _of_each_user(done: Jobs) -> Iterator[str]:
    """What a requirement on each user's rate does and does not say."""
    keys = ("plan.least_user_rate", "search.least_user_rate")
    asked = [(p, m) for p, m in done if any(p.get(key, "null") != "null" for key in keys)]
    if not asked:
        return
    shares = dict.fromkeys(f"{m[DRAWS_MET]:.0%}" for _, m in asked if DRAWS_MET in m)
    met = f" Every user gets it in {', '.join(shares)} of the draws." * bool(shares)
    yield f"least_user_rate is for the worst user's rate, on average over the draws.{met}"
    if all(params["objective.name"] == "sum" for params, _ in asked):
        yield "These designs are for the sum; algorithm=direct objective=max_min serves every user."


def unused_power(jobs: Jobs) -> list[str]:
    """A sentence for each user's precoder that leaves power unused, as a wrong scale would."""
    found = []
    for params, metrics in jobs:
        used = metrics.get("power_used", 1.0)
        total = params.get("system.power_constraint", "total") == "total"
        if total and used < _FULL_POWER and {"algorithm.function", "algorithm.path"} & set(params):
            remedy = _IN_A_FILE if "algorithm.path" in params else _FROM_A_FUNCTION
            name = params["algorithm.name"]
            found.append(f"Precoder {name} uses {100 * used:.3g}% of the power budget. {remedy}")
    return list(dict.fromkeys(found))
