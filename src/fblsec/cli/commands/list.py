"""`fblsec list`: list what the store holds."""

from rich.text import Text

from fblsec.cli.closing_notes import fblsec_command
from fblsec.cli.closing_table import describe_result, new_table, print_table
from fblsec.evaluation.metric_names import PLANNED, RATE
from fblsec.evaluation.metric_specs import metric_spec
from fblsec.evaluation.primary_metric import primary_metric
from fblsec.store.job_result import JobResult
from fblsec.store.location import Location
from fblsec.store.plan_answer import StoredAnswer
from fblsec.store.reading import ListedRun
from fblsec.store.run_lookup import latest_runs
from fblsec.store.store import Store
from fblsec.studies.progress import say
from fblsec.support.errors import InputError, StoreError

_DEFAULT_ROWS = 30
_MAX_CAUSE_LENGTH = 70


def list_store(location: Location, list_all: bool) -> int:
    """Print a row for each of the latest sweeps, searches and single jobs, and return 0."""
    say(location.ignored_variables_note())
    store = Store(location, create=False)
    # A limit of 0 reads all runs. One run more than is shown tells whether there are older ones.
    runs = latest_runs(store, 0 if list_all else _DEFAULT_ROWS + 1)
    shown_runs = runs if list_all else runs[:_DEFAULT_ROWS]
    table = new_table("date", "id", "kind", "name", "state", "headline")
    for run in shown_runs:
        listed = ListedRun(store, run)
        cells = [*listed.columns().values(), _describe_run(listed)]
        table.add_row(*map(Text, cells))
    print_table(table)
    if len(runs) > len(shown_runs):
        print(f"older ones: {fblsec_command()} list --all{location.flags()}")
    return 0


def _describe_run(listed: ListedRun) -> str:
    """Return a run's result in a few words, or why it cannot be read. The list must continue."""
    try:
        jobs = listed.jobs()
        return _describe_sweep(jobs) if len(jobs) > 1 else _describe_job(jobs[0])
    except (InputError, StoreError) as error:
        return f"cannot be read: {error}"[:_MAX_CAUSE_LENGTH]


def _describe_job(job: JobResult) -> str:
    """Return a job's result in a few words, or the cause of its failure."""
    if job.status != "finished":
        return job.failure[:_MAX_CAUSE_LENGTH]
    return describe_result(job.summary, job.settings)


def _describe_sweep(jobs: list[JobResult]) -> str:
    """Return how many jobs of a sweep finished, and their number of trials or range of results."""
    finished = [job for job in jobs if job.metrics]
    count = f"{len(finished)} of {len(jobs)}" if len(finished) < len(jobs) else str(len(jobs))
    settings = jobs[0].settings
    if settings.is_study:
        trials = sum(job.metrics["trials"] for job in finished)
        return f"{count} studies, {trials:.0f} trials"
    if settings.is_plan:
        return f"{count} jobs, {_describe_answers(finished)}" if finished else f"{count} jobs"
    metric = metric_spec(primary_metric([job.settings for job in jobs]), settings.user_metrics)
    values = [job.scores[metric.name] for job in finished if metric.name in job.scores]
    if not values:
        return f"{count} jobs"
    value_range = _format_range(values)
    name = "" if metric.name == RATE else f"{metric.heading} "
    return f"{count} jobs, {name}{value_range} {metric.unit}".strip()


def _describe_answers(plans: list[JobResult]) -> str:
    """Return the lowest and the highest answer of finished plans, and how many have none."""
    answered = [plan for plan in plans if PLANNED in plan.metrics]
    answered.sort(key=lambda plan: plan.metrics[PLANNED])
    parts = []
    if answered:
        ends = [StoredAnswer(plan.settings, plan.metrics) for plan in (answered[0], answered[-1])]
        texts = dict.fromkeys(answer.text_with_unit() for answer in ends)
        parts.append(f"least {plans[0].settings['plan.variable']} {' to '.join(texts)}")
    if len(answered) < len(plans):
        parts.append(f"{len(plans) - len(answered)} with no answer in range")
    return ", ".join(parts)


def _format_range(values: list[float]) -> str:
    """Return "MIN to MAX", or one number if both are the same to four digits."""
    lowest, highest = f"{min(values):.4g}", f"{max(values):.4g}"
    return lowest if lowest == highest else f"{lowest} to {highest}"
