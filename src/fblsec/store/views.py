"""Keep MLflow's saved views up to date: one for the whole project, and one for each sweep.

A saved view is a table of runs with chosen columns and charts. `fblsec ui` opens on one of them.
"""

import math
from collections.abc import Sequence

from matplotlib.colors import TABLEAU_COLORS
from mlflow.entities import Run

from fblsec.evaluation.metric_names import (
    ERROR,
    IDLE_SHARE,
    LEAKAGE,
    LOG10_PREFIX,
    OUTAGE,
    PLANNED,
    RATE,
)
from fblsec.evaluation.metric_specs import metric_spec
from fblsec.evaluation.primary_metric import (
    differ_in_phase2,
    is_promised,
    primary_metric,
    true_counterpart,
)
from fblsec.store.job_settings import JobSettings
from fblsec.store.reading import settings_of, sweep_jobs_and_runs
from fblsec.store.run_writer import RunWriter, may_be_cut, param_name, params_of
from fblsec.store.store import Store
from fblsec.store.sweeps import SweepJob, linked_runs, view_row_tag
from fblsec.store.table import swept_keys
from fblsec.store.tags import (
    FINGERPRINT,
    KIND,
    LAST_STARTED,
    ROUNDED_METRICS,
    SWEPT_PARAMS,
    VIEW_CHECKED,
    VIEW_ROW_PREFIX,
)
from fblsec.store.view_format import (
    COLOUR_TAG,
    NEWEST_FIRST,
    VIEW_TAG,
    Chart,
    Column,
    View,
    bar_chart,
    hidden_from_menu,
    line_chart,
    scatter_chart,
)
from fblsec.support.errors import InputError, StoreError

PROJECT_VIEW = "fblsec"  # the key of the project's view
_SWEEP_VIEW_PREFIX = "fblsec-"

_RUNS_ON_FIRST_PAGE = 100  # MLflow loads this many when a view opens
_MAX_SWEEPS_IN_MENU = 20  # with 40 views in MLflow's menu, the user could not save another
_SWEEPS_IN_PROJECT_VIEW = 5  # the swept parameters of this many sweeps get columns there
_MAX_PARAMS_BEFORE_METRICS = 2  # more columns would push the rate out of the window
_PALETTE = [str(colour) for colour in TABLEAU_COLORS.values()]
_PHASE2_KEY = "algorithm.phase2"


def sweep_view_key(sweep_id: str) -> str:
    """Return the key of a sweep's view, which links use to open it."""
    return _SWEEP_VIEW_PREFIX + sweep_id


def project_view(store: Store) -> str | None:
    """Return the key of the project's view, or None if no command has saved it yet."""
    with store.errors():
        tags = store.client.get_experiment(store.experiment_id).tags
    return PROJECT_VIEW if VIEW_TAG + PROJECT_VIEW in tags else None


def latest_sweep_view(store: Store) -> str | None:
    """Return the key of the latest sweep's view. Return None if there is no sweep or no view."""
    sweeps = _latest_sweeps(store, limit=1)
    if sweeps and SWEPT_PARAMS in sweeps[0].data.tags:
        return sweep_view_key(sweeps[0].info.run_id)
    return None


def save_views_at_start(store: Store, sweep_id: str, jobs: Sequence[SweepJob]) -> None:
    """Save the views when a sweep begins. Each job appears in the sweep's view when it starts."""
    _save_sweep_view(store, sweep_id, jobs, runs=[])
    _save_project_view(store)


def save_views_at_end(store: Store, sweep: Run, linked: list[Run]) -> None:
    """Update the views when a sweep has ended. `linked` are its `linked_runs`."""
    _update_sweep_view(store, sweep, linked)
    renew_views(store)


def renew_views(store: Store) -> list[str]:
    """Update every outdated view, and return a message for each sweep where that failed.

    A sweep's view is outdated if the sweep was killed, or was stored without a view.
    """
    sweeps = _latest_sweeps(store)
    failures = []
    for sweep in sweeps:
        tags = sweep.data.tags
        if sweep.info.status == "RUNNING" or tags.get(VIEW_CHECKED) == tags.get(LAST_STARTED):
            continue
        try:
            _update_sweep_view(store, sweep, linked_runs(store, sweep.info.run_id))
        except (InputError, StoreError) as error:
            failures.append(f"{sweep.info.run_name} has no view of its own: {error}")
    _keep_only_in_menu(store, sweeps[:_MAX_SWEEPS_IN_MENU])
    _save_project_view(store)
    return failures


def colour_tags(jobs: Sequence[SweepJob]) -> list[dict[str, str]]:
    """Return, for each job of a sweep, the tag that sets its colour in the charts.

    Jobs that differ only along the x axis share a colour. If nothing else is swept, each job has
    its own. Once the palette is used up, jobs get no tag, and MLflow chooses a colour at random.
    """
    swept = _swept_params(jobs)
    x_key = _x_axis_key(swept, _settings_of(jobs))
    series_keys = [key for key in swept if key != x_key] or swept
    series_of_jobs = [_values_of(job, series_keys) for job in jobs]
    palette = dict(zip(dict.fromkeys(series_of_jobs), _PALETTE, strict=False))
    return [{COLOUR_TAG: palette[series]} if series in palette else {} for series in series_of_jobs]


def _latest_sweeps(store: Store, limit: int = 0) -> list[Run]:
    """Return the sweeps, starting with the one last worked on. A `limit` of 0 returns all."""
    return store.find(f"tags.`{KIND}` = 'sweep'", f"tags.`{LAST_STARTED}` DESC", limit)


def _keep_only_in_menu(store: Store, sweeps: Sequence[Run]) -> None:
    """Remove the views of all other sweeps from MLflow's menu. Their links still work."""
    kept_tags = {VIEW_TAG + sweep_view_key(sweep.info.run_id) for sweep in sweeps}
    with store.errors():
        for tag, value in store.client.get_experiment(store.experiment_id).tags.items():
            if not tag.startswith(VIEW_TAG + _SWEEP_VIEW_PREFIX) or tag in kept_tags:
                continue
            hidden = hidden_from_menu(value)
            if hidden != value:
                store.client.set_experiment_tag(store.experiment_id, tag, hidden)


def _update_sweep_view(store: Store, sweep: Run, linked: list[Run]) -> None:
    """Make a sweep's view show exactly one run for each job: the one that its report uses."""
    sweep_id = sweep.info.run_id
    jobs_and_runs = sweep_jobs_and_runs(store, sweep, linked=linked)
    jobs = [job for job, _ in jobs_and_runs]
    job_colours = colour_tags(jobs)

    # Several jobs can share one run. It then gets the row of the last of them.
    shown = {run.info.run_id: (number, run) for number, (_, run) in enumerate(jobs_and_runs) if run}
    for run_id, (number, run) in shown.items():
        tags = view_row_tag(sweep_id, number) | job_colours[number]
        if any(run.data.tags.get(key) != value for key, value in tags.items()):
            RunWriter(store, run_id).tag(tags)

    row_tag = VIEW_ROW_PREFIX + sweep_id
    tagged_ids = {run.info.run_id for run in linked if row_tag in run.data.tags}
    for run_id in tagged_ids - {sweep_id, *shown}:
        with store.errors():
            store.client.delete_tag(run_id, row_tag)

    _save_sweep_view(store, sweep_id, jobs, [run for _, run in shown.values()])
    RunWriter(store, sweep_id).tag({VIEW_CHECKED: sweep.data.tags.get(LAST_STARTED, "")})


def _save_sweep_view(
    store: Store, sweep_id: str, jobs: Sequence[SweepJob], runs: Sequence[Run]
) -> None:
    """Save a sweep's view, with the sweep's own run in the first row.

    Args:
        runs: the runs that its jobs have so far.
    """
    sweep = store.get(sweep_id)
    if sweep is None:  # the user deleted it while it ran
        return
    swept = _swept_params(jobs)
    settings = _settings_of(jobs)
    date = sweep.data.tags.get(LAST_STARTED, "").partition("T")[0]
    row_tag = f"tags.`{VIEW_ROW_PREFIX}{sweep_id}`"
    view = View(
        name=f"{sweep.info.run_name} ({date}, {sweep_id[:6]})",
        where=f"{row_tag} != ''",
        order=row_tag,
        columns=_columns(swept, settings, runs),
        charts=_charts(_x_axis_key(swept, settings), settings),
    )
    _save_view(store, sweep_view_key(sweep_id), view, sweep.info.start_time)
    first_row = view_row_tag(sweep_id, job_number=-1)
    RunWriter(store, sweep_id).tag({SWEPT_PARAMS: "\n".join(swept), **first_row})


def _save_project_view(store: Store) -> None:
    """Save the view of all runs of the project except trials.

    The parameters of the latest sweep come before the metrics, and those of earlier sweeps after.
    """
    where = f"tags.`{KIND}` != 'trial'"
    runs = store.find(where, limit=_RUNS_ON_FIRST_PAGE)
    settings = [_settings_of_run(run) for run in runs if _has_job_settings(run)]
    swept_by_sweep = [
        sweep.data.tags.get(SWEPT_PARAMS, "").splitlines()
        for sweep in _latest_sweeps(store, _SWEEPS_IN_PROJECT_VIEW)
    ]

    columns = _columns(swept_by_sweep[0] if swept_by_sweep else [], settings, runs)
    for swept in swept_by_sweep[1:]:
        columns += _param_columns(swept)
    columns.append(Column("params", _PHASE2_KEY))  # future runs may differ in Phase II
    columns.append(Column("tags", KIND))

    view = View("All but trials", where, NEWEST_FIRST, columns, _charts(None, settings))
    latest_start = max((run.info.start_time for run in runs), default=0)
    _save_view(store, PROJECT_VIEW, view, latest_start)


def _has_job_settings(run: Run) -> bool:
    """Return whether a run's parameters are a whole config.

    Those of a sweep are not, and a job that could not start has only its overrides.
    """
    return FINGERPRINT in run.data.tags and _PHASE2_KEY in run.data.params


def _save_view(store: Store, key: str, view: View, unix_time_ms: int) -> None:
    """Store a view in the project. MLflow's menu shows it with the given time."""
    with store.errors():
        value = view.as_tag(unix_time_ms)
        store.client.set_experiment_tag(store.experiment_id, VIEW_TAG + key, value)


def _settings_of(jobs: Sequence[SweepJob]) -> list[JobSettings]:
    """Return the typed settings of each job of a sweep."""
    return [settings_of(job.params) for job in jobs]


def _settings_of_run(run: Run) -> JobSettings:
    """Return a run's settings without the long lists that MLflow has cut. No view needs those."""
    return settings_of({key: text for key, text in params_of(run).items() if not may_be_cut(text)})


def _values_of(job: SweepJob, keys: Sequence[str]) -> tuple[str | None, ...]:
    """Return a job's values of some parameters, with None for one that it does not have."""
    return tuple(job.params.get(key) for key in keys)


def _swept_params(jobs: Sequence[SweepJob]) -> list[str]:
    """Return the parameters that a sweep varies.

    A swept group, such as `system`, is not a parameter. It is replaced by as many of its
    parameters as are needed to tell the jobs apart.
    """

    def count_distinct_jobs(keys: list[str]) -> int:
        return len({_values_of(job, keys) for job in jobs})

    overridden_keys = swept_keys([job.overrides for job in jobs])
    all_params = dict.fromkeys(name for job in jobs for name in job.params)
    swept = [key for key in overridden_keys if key in all_params]
    for key in overridden_keys:
        for name in all_params:
            is_related = name.startswith(f"{key}.") or key.startswith(f"{name}.")
            if is_related and count_distinct_jobs([*swept, name]) > count_distinct_jobs(swept):
                swept.append(name)
    return swept


def _x_axis_key(swept: Sequence[str], jobs: Sequence[JobSettings]) -> str | None:
    """Return the swept key with the most values, among those that are a number in every job."""
    value_counts = {}
    for key in swept:
        values = {job.number(key) for job in jobs}
        if all(value is not None and math.isfinite(value) for value in values):
            value_counts[key] = len(values)
    return max(value_counts, key=lambda key: value_counts[key], default=None)


def _columns(
    swept: Sequence[str], jobs: Sequence[JobSettings], runs: Sequence[Run]
) -> list[Column]:
    """Return the columns of a view, starting with those that matter most for comparing the jobs."""
    columns = _param_columns(swept[:_MAX_PARAMS_BEFORE_METRICS])
    if any(job.is_plan for job in jobs):
        columns += _metric_columns([PLANNED, "feasible"])
    primary = _primary_metric(jobs)
    if primary not in (RATE, PLANNED):
        columns += _metric_columns([primary])
    if differ_in_phase2(jobs):
        columns += _param_columns([_PHASE2_KEY])
    columns += _metric_columns([RATE])
    columns += [Column("tags", tag) for tag in ROUNDED_METRICS.values()]
    if _any_has_promise(jobs):  # the error and the leakage of such a job hold only outside outage
        columns += _metric_columns([OUTAGE])
    columns += _param_columns(_differences_in_draws(jobs))
    if any(run.data.metrics.get(IDLE_SHARE) for run in runs):
        columns += _metric_columns([IDLE_SHARE])
    columns += _metric_columns(_user_metrics(jobs))
    columns += _param_columns(swept[_MAX_PARAMS_BEFORE_METRICS:])
    columns += _metric_columns(["hypervolume"])
    # Unlike the rounded texts, the logarithms can be sorted.
    columns += _metric_columns([LOG10_PREFIX + metric for metric in ROUNDED_METRICS])
    return list(dict.fromkeys(columns))


def _any_has_promise(jobs: Sequence[JobSettings]) -> bool:
    """Return whether any of the jobs promises rates, and so has an outage."""
    return any(job.has_promise for job in jobs)


def _primary_metric(jobs: Sequence[JobSettings]) -> str:
    """Return the primary metric of a view. It is a plan's answer only if all jobs are plans."""
    compared_jobs = [job for job in jobs if not job.is_plan] or jobs
    return primary_metric(compared_jobs, at_caps=differ_in_phase2(jobs))


def _param_columns(keys: Sequence[str]) -> list[Column]:
    """Return a column for each config key."""
    return [Column("params", param_name(key)) for key in keys]


def _metric_columns(names: Sequence[str]) -> list[Column]:
    """Return a column for each metric."""
    return [Column("metrics", name) for name in names]


def _differences_in_draws(jobs: Sequence[JobSettings]) -> list[str]:
    """Return the main keys that select the draws and in which the jobs differ."""
    keys = ("draws", "seed", "channel.name")
    return [key for key in keys if len({job.text(key) for job in jobs}) > 1]


def _user_metrics(jobs: Sequence[JobSettings]) -> list[str]:
    """Return the names of the user-defined metrics of all the jobs, each once."""
    return list(dict.fromkeys(name for job in jobs for name in job.user_metrics))


def _charts(x_key: str | None, jobs: Sequence[JobSettings]) -> list[Chart]:
    """Return the charts of a view: scatter plots against `x_key`, or bar charts if it is None."""
    primary = _primary_metric(jobs)
    metrics = [primary]
    if is_promised(primary) and not all(job.has_promise for job in jobs):
        metrics.append(true_counterpart(primary))  # a job without a promise logs only this one
    metrics += [ERROR, LEAKAGE]
    if _any_has_promise(jobs):
        metrics.append(OUTAGE)
    metrics += _user_metrics(jobs)
    # MLflow would label every small probability as 0.00, so their logarithms are drawn.
    metrics = [
        LOG10_PREFIX + name if metric_spec(name, _user_metrics(jobs)).scale == "log" else name
        for name in dict.fromkeys(metrics)
    ]

    if x_key:
        charts = [scatter_chart(param_name(x_key), metric) for metric in metrics]
    else:
        charts = [bar_chart(metric) for metric in metrics]
    return [*charts, line_chart(f"convergence/inner/{RATE}")]
