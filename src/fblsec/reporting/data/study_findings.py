"""What a study found, in sentences for the terminal and the report alike."""

from collections.abc import Mapping
from typing import Any

from fblsec.evaluation.statistics import RATE, with_interval
from fblsec.tracking.reading import GAIN, GAP
from fblsec.workflows.search_objectives import objectives_of


def volume(value: float) -> str:
    return f"{value:.1f}" if value >= 10 else f"{value:.3g}"


def findings(summary: Mapping[str, Any], params: Mapping[str, str]) -> list[str]:
    """Empty for a job that is no study."""
    found = _of_the_best(summary, *objectives_of(params)) if "best_trial" in summary else []
    if f"mean_{GAP}" in summary:
        mean, most = summary[f"mean_{GAP}"], summary[f"max_{GAP}"]
        spread = f" on average, and up to {most:.2f}" * (summary["front_size"] > 1)
        found.append(f"At the same levels, direct gains {mean:.2f} bit/s/Hz{spread}.")
    return found


def _of_the_best(summary: Mapping[str, Any], name: str) -> list[str]:
    fresh = "fresh_" * (f"fresh_{GAIN}" in summary)
    gain, unit = fresh + GAIN, " bit/s/Hz" * (RATE in name) + " decades" * name.startswith("log10_")
    found = [f"Best {name}: {summary[name]:.4g}, at {summary['best_setting']}."]
    if gain in summary and "." not in name:  # a key is the same on any draws
        where = "On fresh draws" if fresh else "On the draws that chose it, which flatter it,"
        low, high = (summary.get(f"{gain}_ci_{end}", summary[gain]) for end in ("low", "high"))
        verdict = "" if low > 0 else ", so it is worse" if high < 0 else ", so no gain is shown"
        paired = " (paired, 95%)" * (f"{gain}_ci_low" in summary)
        best, default = (summary[f"{fresh}{which}_objective"] for which in ("best", "default"))
        found.append(
            f"{where} it gives {best:.4g} and the default {default:.4g}: a gain of "
            f"{with_interval(summary, gain, '.3g')}{unit}{paired}{verdict}."
        )
    if not summary.get("fresh_feasible", True):
        found.append("On fresh draws it misses a requirement.")
    if limits := summary.get("best_at_limit"):
        found.append(f"It lies at an end of the range of {limits}; beyond, it may be better still.")
    return found
