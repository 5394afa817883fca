"""What a metric is called beside the numbers of some jobs, in tables, on axes and in sentences.

A metric's meaning can depend on the jobs. For example, the leakage of a job that has a promise
holds only outside outage. A qualifier then follows the metric's name.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from fblsec.evaluation import metric_names as names
from fblsec.evaluation.metric_specs import METRICS, OUTSIDE_OUTAGE, metric_spec, source_metric
from fblsec.evaluation.primary_metric import is_promised
from fblsec.report.data.labels import axis_label, metric_heading
from fblsec.store.job_settings import JobSettings

NO_PROMISE = "no promise"  # takes the place of the promised rate of a job that has none
NOT_IN_PROBABILITIES = "not in error or leakage"  # follows the heading of the idle draws

_ON_TRUE_CHANNELS = "on the true channels"
_PROBABILITIES = (names.ERROR, names.LEAKAGE, names.WORST_ERROR, names.WORST_LEAKAGE)
_OF_PACKETS = (names.THROUGHPUT, names.PAYLOAD_ERROR, names.PAYLOAD_LEAKAGE, names.PAYLOAD_OUTAGE)


@dataclass(frozen=True)
class Headings:
    """The names of the metrics of some jobs that are shown together.

    Attributes:
        jobs: the settings of these jobs.
    """

    jobs: Sequence[JobSettings]

    @cached_property
    def has_promise(self) -> bool:
        """Whether any of the jobs has a promise."""
        return any(job.has_promise for job in self.jobs)

    @cached_property
    def user_metrics(self) -> list[str]:
        """The names of the user's own metrics in any of the jobs."""
        return list(dict.fromkeys(name for job in self.jobs for name in job.user_metrics))

    def qualifier(self, metric: str) -> str:
        """Return the words that must follow a metric's name, or "" if it needs none."""
        metric = source_metric(metric)
        if metric in self.user_metrics or metric not in METRICS:
            return ""
        if metric in _PROBABILITIES:
            return OUTSIDE_OUTAGE if self.has_promise else ""
        if metric == names.RATE_BOUND:
            return "without noise" if any(job.noise_keys for job in self.jobs) else ""
        if is_promised(metric):
            has_no_target = all(job.promises_nothing for job in self.jobs)
            return "with no outage target, not a promise" if has_no_target else ""
        some_promise_nothing = any(job.promises_nothing for job in self.jobs)
        if metric in _OF_PACKETS:  # a job that has a promise scores the packets of its own codes
            if some_promise_nothing and self.has_promise:
                return f"{_ON_TRUE_CHANNELS} if no promise"
            return _ON_TRUE_CHANNELS if some_promise_nothing else ""
        if METRICS[metric].switch and some_promise_nothing:
            return _ON_TRUE_CHANNELS
        if not (METRICS[metric].is_rate and self.has_promise):
            return ""
        knows_channels = all(job.csi_mode == "perfect" for job in self.jobs)
        return "under the true threat" if knows_channels else _ON_TRUE_CHANNELS

    def qualified(self, metric: str, words: str, unit: str = "", separator: str = " ") -> str:
        """Return some words for a metric, followed by its qualifier and by a unit in brackets."""
        if qualifier := self.qualifier(metric):
            words += separator + qualifier
        return f"{words} ({unit})" if unit else words

    def noun(self, metric: str) -> str:
        """Return what a metric is called in a sentence. A user's own metric keeps its name."""
        if metric in self.user_metrics:
            return metric
        label = metric_spec(metric).label
        return self.qualified(metric, label[:1].lower() + label[1:])

    def column(self, metric: str) -> str:
        """Return a metric's heading in a table, with its unit."""
        if self.qualifier(metric) and metric in METRICS:
            spec = METRICS[metric]
            return self.qualified(metric, spec.label[:1].lower() + spec.label[1:], spec.unit)
        return metric_heading(metric, self.user_metrics)

    def axis(self, name: str) -> str:
        """Return the axis label of a metric or of a config key. A qualifier has its own line."""
        if self.qualifier(name) and name in METRICS:
            return self.qualified(name, METRICS[name].label, METRICS[name].unit, "\n")
        return axis_label(name)


def tuned_for(job: JobSettings) -> str:
    """Return what a tuned job was tuned for, such as "promised rate" or "requirements"."""
    return Headings([job]).noun(str(job.tuning_metric))
