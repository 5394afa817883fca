"""The table `parameters`: the settings of a simulation, as a paper lists them."""

from collections.abc import Mapping, Sequence

import pandas as pd

from fblsec.algorithms.catalogue import algorithm_label
from fblsec.report.data.headings import tuned_for
from fblsec.report.tables.cell_formats import NumberText
from fblsec.report.tables.table import Table
from fblsec.store.job_result import JobResult
from fblsec.store.job_settings import RESOLVED_TUNING, JobSettings, as_number, is_file_hash
from fblsec.studies.key_catalogue import key_spec
from fblsec.support.settings import is_under

_SIZES = ("system.antennas", "system.users", "system.eavesdroppers")
# The groups and keys that are listed, in this order. The algorithms follow them.
_LISTED = (*_SIZES, "system", "csi", "channel", "tradeoff", "plan", "draws", "seed", "tuning")
_NOT_LISTED = (*RESOLVED_TUNING, "channel.function", "algorithm.function", "algorithm.name")
# Of a channel file, only these keys describe the channels, and not how the file is read.
_FILE_KEYS = ("channel.name", "channel.gain_db")
_MOST_LISTED_VALUES = 6
# In the user's own paper, these replace the phrases that refer to "the paper".
_PHRASES = {
    ("threat", "paper"): "eavesdroppers that neither collude nor cancel",
    ("system.dispersion", "iid"): "that of Gaussian codebooks",
}


def parameters_table(jobs: Sequence[JobResult], labels: Mapping[str, str]) -> Table:
    """Return a row for each setting of these jobs. A swept setting lists its values.

    Args:
        labels: the setting `report.labels`, which may rename an algorithm.
    """
    all_settings = [job.settings for job in jobs]
    rows = []
    for key in _listed_keys(all_settings):
        spec = key_spec(key)
        applicable = [settings for settings in all_settings if _applies(key, settings)]
        label = f"{spec.label}, {spec.symbol}" if spec.symbol.isalpha() else spec.label
        rows.append({"Parameter": label, "Value": _values(key, applicable)})
    if goals := dict.fromkeys(tuned_for(settings) for settings in all_settings if settings["tune"]):
        rows.append({"Parameter": "Tuned for", "Value": "; ".join(goals)})
    for group, label in (("threat", "Threat"), ("objective", "Objective")):
        names = dict.fromkeys(settings.group_names[group] for settings in all_settings)
        phrases = [_describe(group, name) for name in names]
        rows.append({"Parameter": label, "Value": "; ".join(phrases)})
    for key in ("threat.assumed", "objective.weights"):
        if any(settings[key] is not None for settings in all_settings):
            rows.append({"Parameter": key_spec(key).label, "Value": _values(key, all_settings)})
    rows += _algorithm_rows(all_settings, labels)
    return Table("parameters", "Simulation parameters.", pd.DataFrame(), rows)


def _listed_keys(all_settings: Sequence[JobSettings]) -> list[str]:
    """Return the keys that have a value, and an effect, in any of the jobs."""
    keys = dict.fromkeys(
        key
        for settings in all_settings
        for key in settings
        if _applies(key, settings) and settings.text(key) not in ("null", "{}")
    )
    return list(dict.fromkeys(key for group in _LISTED for key in keys if is_under(key, group)))


def _applies(key: str, settings: JobSettings) -> bool:
    """Return whether a job has a key that belongs in the table."""
    if key not in settings or is_under(key, *_NOT_LISTED) or is_file_hash(key):
        return False
    if is_under(key, "channel") and "channel.path" in settings:
        return key in _FILE_KEYS
    if is_under(key, "tradeoff"):
        return settings.has_phase2
    return key != settings.planned_key and not key.endswith(".path")


def _values(key: str, all_settings: Sequence[JobSettings]) -> str:
    """Return the distinct values of a key with their unit. Many numbers are given as a range."""
    spec = key_spec(key)
    value_of_text = {settings.stored[key]: settings[key] for settings in all_settings}
    numbers = [as_number(value) for value in value_of_text.values()]
    if spec.unit == "Hz" and len(numbers) == 1 and numbers[0]:
        return NumberText(f"{numbers[0] / 1e6:g} MHz")
    if None in numbers:
        text = "; ".join(_describe(key, text) for text in value_of_text)
        is_numeric = all(
            isinstance(value, tuple) and None not in map(as_number, value)
            for value in value_of_text.values()
        )
    else:
        is_numeric = True
        ordered = sorted(value_of_text, key=lambda text: value_of_text[text])
        text = ", ".join(ordered)
        if len(ordered) > _MOST_LISTED_VALUES:
            text = f"{ordered[0]} to {ordered[-1]}"
    text = f"{text} {spec.unit}".strip()
    return NumberText(text) if is_numeric else text


def _describe(key: str, text: str) -> str:
    """Return the words for one stored value that is not a single number."""
    choices = key_spec(key).choices
    if text in choices:
        return _PHRASES.get((key, text), choices[text])
    return "none" if text == "null" else text.replace(",", ", ")


def _algorithm_rows(
    all_settings: Sequence[JobSettings], labels: Mapping[str, str]
) -> list[dict[str, str]]:
    """Return a row for each algorithm, with all its settings."""
    by_algorithm: dict[str, list[JobSettings]] = {}
    for settings in all_settings:
        by_algorithm.setdefault(settings.algorithm, []).append(settings)
    rows = []
    for name, group in by_algorithm.items():
        keys = dict.fromkeys(key for settings in group for key in settings)
        items = []
        for key in keys:
            having = [settings for settings in group if _applies(key, settings)]
            if is_under(key, "algorithm") and having and having[0].text(key) != "{}":
                values = dict.fromkeys(settings.stored[key] for settings in having)
                items.append(f"{key.rpartition('.')[2]}={'/'.join(values)}")
        label = labels.get(name) or algorithm_label(name)
        rows.append({"Parameter": label, "Value": ", ".join(items)})
    return rows
