"""The tables of verdicts: on the paper's claims, on our checks, and under other choices."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import pandas as pd

from fblsec.paper.claims import CHECKS, CLAIMS, Claim, Runs
from fblsec.paper.evidence import Evidence, Finding
from fblsec.paper.sweep_evidence import title
from fblsec.paper.variations import BEST_START, OPEN_CHOICES
from fblsec.reporting.tables.table import Table
from fblsec.tracking.reading import JobResult

Varied = Mapping[str, Runs]  # by variation

_NOTHING = Evidence(math.nan, math.nan, math.nan)
_REPRIEVES = {"holds": "holds", "not resolved": "is not resolved"}
_PAPERS = {str(number): claim for number, claim in enumerate(CLAIMS, 1)}
_OURS = {f"C{number}": check for number, check in enumerate(CHECKS, 1)}


def _fairest(claim: Claim, runs: Runs, varied: Varied) -> Runs:
    """The start is our choice, so a claim that only a better one bears out is judged on that."""
    better = varied.get(BEST_START, {})
    return better if claim.judge(better).holds and not claim.judge(runs).holds else runs


def _choices_giving(verdict: str, claim: Claim, varied: Varied) -> list[str]:
    return [name for name in OPEN_CHOICES if claim.judge(varied.get(name, {})).verdict == verdict]


def _cause(claim: Claim, runs: Runs, varied: Varied) -> str:
    """Why a claim fails, as far as some run bears that out."""
    finding = claim.judge(runs)
    if _fairest(claim, runs, varied) is not runs:
        return f"It holds with {BEST_START}. From one start, {finding.verdict}: {finding.evidence}."
    if finding.verdict != "does not hold":
        return ""
    found = [
        f"It {words} with {', or with '.join(choices)}."
        for verdict, words in _REPRIEVES.items()
        if (choices := _choices_giving(verdict, claim, varied))
    ]
    return " ".join(found + [f"{each.text}." for each in claim.causes if each.judge(runs).holds])


def _judged_on(entries: Sequence[JobResult]) -> str:
    """The form of the paper's algorithm in a study, if it has just one."""
    titles = {
        title(entry)
        for entry in entries
        if entry.cell.params["algorithm.name"] in ("gpi", "joint")
        and entry.cell.params["csi.mode"] == "perfect"
    }
    return titles.pop() if len(titles) == 1 else ""


def _numbers(finding: Finding) -> dict[str, Any]:
    return asdict(finding.evidence or _NOTHING) | {"verdict": finding.verdict}


def _table(
    name: str, caption: str, claims: Mapping[str, Claim], runs: Runs, varied: Varied, typed: str
) -> Table:
    data, shown = [], []
    for number, claim in claims.items():
        fairest, why = _fairest(claim, runs, varied), _cause(claim, runs, varied)
        finding, algorithm = claim.judge(fairest), _judged_on(fairest.get(claim.experiment, ()))
        common = {"no.": number, "study": claim.experiment, "claim": claim.text}
        value = f"{claim.measure}: {finding.evidence}" if finding.evidence else ""
        row = {"judged on": algorithm, "our value": value, "verdict": finding.verdict}
        shown.append(common | row | ({"likely cause": why} if why else {}))
        last = {"likely_cause": why, "judged_on": algorithm, "overrides": typed}
        data.append(common | {"measure": claim.measure} | _numbers(finding) | last)
    return Table(name, caption, pd.DataFrame(data), shown)


def claims_table(runs: Runs, varied: Varied, overrides: str = "") -> Table:
    caption = "The paper's claims against these runs, with 95% intervals; differences are paired."
    return _table("claims", caption, _PAPERS, runs, varied, overrides)


def checks_table(runs: Runs, overrides: str = "") -> Table:
    caption = "Our own checks. The paper does not make these claims, and they are not counted."
    return _table("checks", caption, _OURS, runs, {}, overrides)


def sensitivity_table(runs: Runs, varied: Varied) -> Table:
    """Each verdict and value when one choice is changed. Our checks have numbers from C1."""
    data, shown = [], []
    for number, claim in (_PAPERS | _OURS).items():
        if not all(claim.experiment in each for each in varied.values()):
            continue
        common, row = {"no.": number, "claim": claim.text}, {}
        for name, each in {"defaults": runs, **varied}.items():
            finding = claim.judge(each)
            value = (finding.evidence or _NOTHING).value
            row[name] = finding.verdict + (f" ({value:.3g})" if math.isfinite(value) else "")
            data.append(common | {"choice": name} | _numbers(finding))
        shown.append(common | row)
    caption = (
        "The verdicts, and the values behind them, when one choice is changed. "
        f"Every column but that of {BEST_START} has a single start."
    )
    return Table("sensitivity", caption, pd.DataFrame(data), shown)


def tally(runs: Runs, varied: Varied) -> str:
    """The count of the paper's claims, and how much of it rests on our choices."""
    verdicts = [claim.judge(_fairest(claim, runs, varied)).verdict for claim in CLAIMS]
    counts = ", ".join(f"{verdict}: {n}" for verdict, n in Counter(verdicts).most_common())
    failed = [c for c, verdict in zip(CLAIMS, verdicts, strict=True) if verdict == "does not hold"]
    if not failed:
        return f"{counts}."
    if varied.keys() <= {BEST_START}:
        return f"{counts}. Some may rest on choices that the paper leaves open; see --sensitivity."
    firm = sum(not any(_choices_giving(v, claim, varied) for v in _REPRIEVES) for claim in failed)
    return f"{counts}. Of those that do not hold, {firm} fail under every open choice tried."
