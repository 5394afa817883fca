"""What MLflow opens on: a saved view of the project, and one of each sweep."""

import re
from collections.abc import Mapping, Sequence

from matplotlib.colors import TABLEAU_COLORS
from mlflow.entities import Run

from fblsec.evaluation.statistics import ERROR, IDLE_SHARE, LEAKAGE, RATE, RATE_AT_CAPS
from fblsec.evaluation.user_metrics import metric_names
from fblsec.results.table import ResultsTable
from fblsec.support.errors import InputError, StoreError
from fblsec.tracking.reading import sweep_jobs_and_runs
from fblsec.tracking.run_writer import RunWriter, param_name
from fblsec.tracking.store import Store
from fblsec.tracking.sweeps import SweepJob, row_tag, swept_keys
from fblsec.tracking.tags import KIND, ROW_IN, SETTLED, SWEPT, TOUCHED
from fblsec.tracking.view_format import (
    COLOUR_TAG,
    NEWEST_FIRST,
    VIEW_TAG,
    Chart,
    Column,
    View,
    bars,
    lines,
    points,
    unlisted,
)

PROJECT_VIEW = "fblsec"
_PAGE = 100  # runs that MLflow loads at first
_LISTED = 20  # sweeps in the menu of views; with 40 there, a person could save no more
_PALETTE = list(map(str, TABLEAU_COLORS.values()))
_SAMPLE = ("draws", "seed", "channel.name")  # shown beside the rates, where they differ in these
_PHASE2, _PLANNED = "algorithm.phase2", "planned_value"


def view_of(sweep_id: str) -> str:
    return f"fblsec-{sweep_id}"


def latest_sweep_view(store: Store) -> str | None:
    found = [sweep for sweep in _latest_sweeps(store, 1) if SWEPT in sweep.data.tags]
    return view_of(found[0].info.run_id) if found else None


def _latest_sweeps(store: Store, most: int = 0) -> list[Run]:
    return store.find(f"tags.`{KIND}` = 'sweep'", f"tags.`{TOUCHED}` DESC", most)


def open_views(store: Store, sweep_id: str, cells: Sequence[SweepJob]) -> None:
    """For a sweep that begins. Each job enters its view as it starts."""
    _save_sweep_view(store, sweep_id, cells, [])
    _save_project_view(store)


def settle_views(store: Store, results: ResultsTable) -> None:
    """For a sweep that has ended."""
    sweep = store.get(results.run_id)
    assert sweep is not None
    _settle(store, sweep)
    _save_project_view(store)


def renew_views(store: Store) -> list[str]:
    """Also settle sweeps that were killed, or stored without a view. Returns what went wrong."""
    sweeps, troubles = _latest_sweeps(store), []
    for sweep in sweeps:
        tags = sweep.data.tags
        if sweep.info.status != "RUNNING" and tags.get(SETTLED) != tags.get(TOUCHED):
            try:
                _settle(store, sweep)
            except (InputError, StoreError) as error:
                troubles.append(f"{sweep.info.run_name} has no view of its own: {error}")
    listed = {VIEW_TAG + view_of(sweep.info.run_id) for sweep in sweeps[:_LISTED]}
    with store.errors():
        for key, tag in store.client.get_experiment(store.experiment_id).tags.items():
            if (
                key.startswith(VIEW_TAG + view_of(""))
                and key not in listed
                and unlisted(tag) != tag
            ):
                store.client.set_experiment_tag(store.experiment_id, key, unlisted(tag))
    _save_project_view(store)
    return troubles


def _settle(store: Store, sweep: Run) -> None:
    """Leave in the view just the run that stands for each cell, as in the sweep's report."""
    sweep_id, key = sweep.info.run_id, ROW_IN + sweep.info.run_id
    pairs = sweep_jobs_and_runs(store, sweep)
    rows = {run.info.run_id: (n, run) for n, (_, run) in enumerate(pairs) if run}
    cells = [job for job, _ in pairs]
    series = colours(cells)
    for number, run in rows.values():
        tags = row_tag(sweep_id, number) | series[number]
        if not tags.items() <= run.data.tags.items():
            RunWriter(store, run.info.run_id).tag(tags)
    for run_id in {*store.tagged(key)} - {sweep_id, *rows}:
        with store.errors():
            store.client.delete_tag(run_id, key)
    _save_sweep_view(store, sweep_id, cells, [run for _, run in rows.values()])
    RunWriter(store, sweep_id).tag({SETTLED: sweep.data.tags.get(TOUCHED, "")})


def _save_sweep_view(
    store: Store, sweep_id: str, cells: Sequence[SweepJob], runs: Sequence[Run]
) -> None:
    sweep, row, swept = store.get(sweep_id), f"tags.`{ROW_IN}{sweep_id}`", swept_params(cells)
    if sweep is None:  # deleted while it ran
        return
    params = [cell.params for cell in cells]
    view = View(
        f"{sweep.info.run_name} ({sweep.data.tags.get(TOUCHED, '')[:10]}, {sweep_id[:6]})",
        f"{row} != ''",
        row,
        _columns(swept, params, runs),
        _charts(_axis(swept, params), params, runs),
    )
    _save(store, view_of(sweep_id), view, sweep.info.start_time)
    RunWriter(store, sweep_id).tag({SWEPT: "\n".join(swept), **row_tag(sweep_id, -1)})


def _save_project_view(store: Store) -> None:
    """The latest sweep's keys come before the metrics, and those of earlier ones after them."""
    where = f"tags.`{KIND}` != 'trial'"
    runs = store.find(where, most=_PAGE)
    swept = [sweep.data.tags.get(SWEPT, "").splitlines() for sweep in _latest_sweeps(store, 5)]
    params = [run.data.params for run in runs if _PHASE2 in run.data.params]
    columns = _columns(swept[0] if swept else [], params, runs)
    columns += [("params", param_name(key)) for keys in swept[1:] for key in keys]
    columns += [("params", _PHASE2), ("tags", KIND)]  # later runs may differ in Phase II
    view = View("All but trials", where, NEWEST_FIRST, columns, _charts(None, params, runs))
    _save(store, PROJECT_VIEW, view, max((run.info.start_time for run in runs), default=0))


def _save(store: Store, key: str, view: View, milliseconds: int) -> None:
    with store.errors():
        tag = view.as_tag(milliseconds)
        store.client.set_experiment_tag(store.experiment_id, VIEW_TAG + key, tag)


def swept_params(cells: Sequence[SweepJob]) -> list[str]:
    """The parameters that were swept. A group, such as `system`, has those that tell jobs apart."""

    def kinds(names: list[str]) -> int:
        return len({tuple(cell.params.get(name) for name in names) for cell in cells})

    swept = swept_keys([cell.overrides for cell in cells])
    every = dict.fromkeys(name for cell in cells for name in cell.params)
    found = [key for key in swept if key in every]
    for key in swept:
        for name in every:
            related = name.startswith(f"{key}.") or key.startswith(f"{name}.")
            if related and kinds([*found, name]) > kinds(found):
                found.append(name)
    return found


def _differ(params: Sequence[Mapping[str, str]], key: str) -> bool:
    return len({each.get(key) for each in params}) > 1


def _planned(params: Sequence[Mapping[str, str]]) -> list[bool]:
    return ["plan.variable" in each for each in params]


def _columns(
    swept: Sequence[str], params: Sequence[Mapping[str, str]], runs: Sequence[Run]
) -> list[Column]:
    """Jobs that differ in Phase II compare by the rate at the caps, so that comes first."""
    keys = [("params", param_name(key)) for key in swept]
    columns = keys[:2]  # more would push the rate out of the window
    columns += [("metrics", _PLANNED), ("metrics", "feasible")] * any(_planned(params))
    columns += [("metrics", RATE_AT_CAPS), ("params", _PHASE2)] * _differ(params, _PHASE2)
    idle = [IDLE_SHARE] * any(run.data.metrics.get(IDLE_SHARE) for run in runs)
    samples = [("params", key) for key in _SAMPLE if _differ(params, key)]
    columns += [("metrics", RATE), *samples]
    columns += [("metrics", name) for name in (ERROR, LEAKAGE, *idle, *metric_names(*params))]
    return [*columns, *keys[2:], ("metrics", "hypervolume")]


def _axis(swept: Sequence[str], params: Sequence[Mapping[str, str]]) -> str | None:
    """The swept number with the most values, if every job has it."""
    values = {key: {each.get(key, "") for each in params} for key in swept}
    numbers = [k for k in swept if all(re.fullmatch(r"-?\d[-+.\de]*", v) for v in values[k])]
    return max(numbers, key=lambda key: len(values[key]), default=None)


def colours(cells: Sequence[SweepJob]) -> list[dict[str, str]]:
    """One for each series of points, or else for each job; MLflow's own are random, and repeat."""
    swept = swept_params(cells)
    x = _axis(swept, [cell.params for cell in cells])
    keys = [key for key in swept if key != x] or swept
    series = [tuple(cell.params.get(key) for key in keys) for cell in cells]
    palette = dict(zip(dict.fromkeys(series), _PALETTE, strict=False))
    return [{COLOUR_TAG: palette[each]} if each in palette else {} for each in series]


def _charts(x: str | None, params: Sequence[Mapping[str, str]], runs: Sequence[Run]) -> list[Chart]:
    """Levels are drawn as logarithms, since MLflow would label them all 0.00."""
    rate = RATE_AT_CAPS if _differ(params, _PHASE2) else RATE
    first = _PLANNED if params and all(_planned(params)) else rate
    metrics = [first, f"log10_{ERROR}", f"log10_{LEAKAGE}", *metric_names(*params)]
    charts = [points(param_name(x), metric) if x else bars(metric) for metric in metrics]
    # The first release, which has no rate at the caps, numbered the stages of direct as steps.
    if not any(
        run.data.params.get("algorithm.name") == "direct"
        and RATE in run.data.metrics
        and RATE_AT_CAPS not in run.data.metrics
        for run in runs
    ):
        charts.append(lines(f"convergence/inner/{RATE}"))
    return charts
