"""The words for a job's series and for its panel."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from fblsec.algorithms.catalogue import ALGORITHMS, label_of
from fblsec.reporting.data.caveats import NOISE, noise_keys
from fblsec.reporting.data.job_selection import value_of, values_of
from fblsec.reporting.data.key_roles import (
    ASSUMED,
    MODE,
    NAME,
    PHASE2,
    SAFEGUARD,
    Roles,
    comparison_group,
    of_a_series,
    varying,
)
from fblsec.reporting.data.labels import capital, noun, phrase
from fblsec.support.settings import is_under
from fblsec.tracking.reading import JobResult
from fblsec.tracking.run_lookup import SHORT_ID
from fblsec.workflows.simulation import SIZE_KEYS

MARKS = {"partial": "(Cov)", "estimated": "(estimated CSI)"}  # the first is the paper's
_PRESETS = ("n8_k4_m4", "n8_k4_m8", "n16_k4_m4", "n64_k16_m16")
_PAPERS = ("gpi", "joint")
_BEST = "the best"  # the value of a key that is chosen among


@dataclass(frozen=True)
class Series:
    """One curve. Its `words` are by key, and make up its `label` unless the user gave another.

    Its `values` are by key too. Unlike the words, they are the same for any algorithm.
    """

    label: str
    algorithm: str
    words: dict[str, str]
    values: dict[str, str]

    @property
    def short(self) -> str:
        """Its label without what `report.best` chose."""
        own = {key: words for key, words in self.words.items() if self.values.get(key) != _BEST}
        return label_from(own) if self.label == label_from(self.words) else self.label

    @property
    def variant(self) -> tuple[str, ...]:
        """What sets it apart from others of its algorithm."""
        return tuple(f"{k}={v}" for k, v in self.values.items() if is_under(k, "algorithm"))

    @property
    def setting(self) -> tuple[str, ...]:
        """What it knows, and whatever would make a panel had it not been asked to make a series."""
        own = {key: value for key, value in self.values.items() if not is_under(key, "algorithm")}
        return tuple(value if key == MODE else f"{key}={value}" for key, value in own.items())


def label_from(words: dict[str, str]) -> str:
    """As `Algorithm 1 (Cov) as printed, alpha = 1`."""
    text = ""
    for key, each in words.items():
        text += (" " if key == MODE or each == "as printed" else ", ") * bool(text) + each
    return text


def _designs_for_threats(entry: JobResult) -> bool:
    kind = ALGORITHMS.get(entry.cell.params[NAME])
    return bool(kind and "threat" in kind.designs_for)


def words_for(entry: JobResult, key: str) -> str:
    """One key of one job."""
    value = value_of(entry, key)
    if key == "system" and value in _PRESETS:
        sizes = [size for size in SIZE_KEYS if size not in entry.cell.overrides]
        return ", ".join(words_for(entry, size) for size in sizes)
    if key == ASSUMED:
        threat = "the true threat" if value == "null" else phrase("threat", value or "")
        return f"{'designed for' if _designs_for_threats(entry) else 'told of'} {threat}"
    return "" if value is None else phrase(key, value[: SHORT_ID if "sha256" in key else None])


@dataclass(frozen=True)
class Namer:
    entries: Sequence[JobResult]
    roles: Roles
    own: dict[str, str]  # the user's labels

    @cached_property
    def _varying(self) -> dict[str, set[JobResult]]:
        keys = [*self.roles.series, *self.roles.panels, *self.roles.best, self.roles.x or ""]
        return {key: set(varying(self.entries, key)) for key in keys}

    @cached_property
    def chosen_among(self) -> dict[str, set[JobResult]]:
        """For each key of `best`, the jobs that were given one of several values."""
        given = {k: [e for e in self.entries if k in e.cell.overrides] for k in self.roles.best}
        return {key: set(varying(each or self.entries, key)) for key, each in given.items()}

    @cached_property
    def _misled(self) -> set[str]:
        """The algorithms that, in some job, design for a threat that they only assume."""
        assuming = (entry for entry in self.entries if value_of(entry, ASSUMED) != "null")
        return {entry.cell.params[NAME] for entry in assuming if _designs_for_threats(entry)}

    @cached_property
    def _both_forms(self) -> set[str]:
        """The algorithms that run with the safeguard and without."""
        forms = {(entry.cell.params[NAME], value_of(entry, SAFEGUARD)) for entry in self.entries}
        return {name for name, form in forms if form == "true" and (name, "false") in forms}

    @cached_property
    def _several_phase2(self) -> bool:
        return len(values_of(self.entries, PHASE2)) > 1

    def lacks(self, entry: JobResult, key: str) -> bool:
        """Such a job is the same at each of the key's values, as perfect CSI is for any pilots."""
        value = value_of(entry, key)
        unset = value == "null" and bool(comparison_group(entry, key))
        return value is None or (unset and self._alone(entry, key))

    def _alone(self, entry: JobResult, key: str) -> bool:
        return entry not in self._varying.get(key, ())

    def series(self, entry: JobResult) -> Series:
        roles, params = self.roles, entry.cell.params
        words = self._words(entry, [k for k in self._told(entry) if k not in roles.panels])
        if NAME in words and MODE not in (*roles.panels, roles.x) and params[MODE] in MARKS:
            words = {NAME: words[NAME], MODE: MARKS[params[MODE]]} | words
        elif NAME not in words and (MODE in roles.series or not words):
            words = {MODE: phrase(MODE, params[MODE])} | words
        label = label_from(words) if NAME in words else capital(label_from(words))
        values = {
            key: _BEST if entry in self.chosen_among.get(key, ()) else str(value_of(entry, key))
            for key in words
            if (key, value_of(entry, key)) not in ((ASSUMED, "null"), (MODE, "perfect"))
        }
        return Series(label, params[NAME] * (NAME in words), words, values)

    def panel(self, entry: JobResult) -> dict[str, str]:
        """Its words by key. A key that the job lacks has none."""
        own = [key for key in self._told(entry) if key in self.roles.panels]
        words = self._words(entry, own if NAME in self.roles.panels else [])
        for key in self.roles.panels:
            if not (NAME in words and is_under(key, "algorithm")) and not self.lacks(entry, key):
                words[key] = words_for(entry, key)
        if words.get("objective.weights") == "equal weights" and "objective" in words:
            del words["objective.weights"]
        return words

    def _told(self, entry: JobResult) -> list[str]:
        """The paper's two algorithms always say whether they run as printed, and at which alpha.

        Any says that it sends artificial noise, or assumes a threat. Other keys are told where
        they set it apart from its kin.
        """
        roles, params = self.roles, entry.cell.params
        keys = [NAME]
        if params[NAME] in _PAPERS:
            keys += [SAFEGUARD] + ["algorithm.alpha"] * (params.get(SAFEGUARD) == "false")
        varied = [*roles.series, *roles.best, *filter(of_a_series, roles.panels)]
        keys += noise_keys(params)
        keys += [k for k in varied if not self._alone(entry, k) and k not in NOISE]
        if params[NAME] not in (*_PAPERS, *self._both_forms):
            keys = [key for key in keys if key != SAFEGUARD]
        chosen = [key for key in roles.best if entry in self.chosen_among[key]]
        keys = [key for key in keys if key not in chosen] + chosen
        keys = [key for key in keys if key not in (MODE, ASSUMED, PHASE2)]
        keys += [ASSUMED] * (value_of(entry, ASSUMED) != "null" or params[NAME] in self._misled)
        keys += [PHASE2] * self._several_phase2
        keys = [key for key in keys if key != roles.x and key not in roles.follows]
        if roles.x and roles.numeric and value_of(entry, roles.x) == "null":
            keys += [roles.x] * (not self._alone(entry, roles.x))
        return [key for key in dict.fromkeys(keys) if not _is_searched(entry, key)]

    def _words(self, entry: JobResult, keys: list[str]) -> dict[str, str]:
        words = {}
        for key in keys:
            if key == NAME:
                name = entry.cell.params[NAME]
                alike = name not in ALGORITHMS and name in map(label_of, ALGORITHMS)
                words[key] = self.own.get(name, label_of(name) + " (own)" * alike)
            elif entry in self.chosen_among.get(key, ()):
                either = value_of(entry, key) in ("true", "false")
                words[key] = f"{'with or without' if either else 'best'} {noun(key)}"
            else:
                words[key] = words_for(entry, key)
        return words


def full_label(entry: JobResult, *more: str) -> str:
    """Of a job on its own, with these keys too."""
    words = Namer([entry], Roles(None, False, [], [], [], {}), {}).series(entry).words
    return label_from(words | {key: words_for(entry, key) for key in more})


def _is_searched(entry: JobResult, key: str) -> bool:
    """A study only starts from the value of such a key."""
    names = (key, key.rpartition(".")[2])
    return any(f"search.space.{name}.choices" in entry.cell.params for name in names)
