"""The report of a sweep or a study: one offline page, with its figures and tables as files."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd
from markupsafe import Markup
from matplotlib.figure import Figure

from fblsec.reporting.data.baselines import find_baselines
from fblsec.reporting.data.caveats import caveats, unused_power
from fblsec.reporting.data.labels import capital
from fblsec.reporting.data.layout import as_series, find_layout, only
from fblsec.reporting.data.study_findings import findings, volume
from fblsec.reporting.figures import front_comparison as fronts
from fblsec.reporting.figures import study_figures as front
from fblsec.reporting.figures.kinds.distribution import distribution_sheets, metrics_with_a_spread
from fblsec.reporting.figures.notes import choice_notes
from fblsec.reporting.figures.style import save, styled
from fblsec.reporting.figures.sweep_figure import check_entries, sheets_of
from fblsec.reporting.page import _DISTRIBUTION, _PAGE, Section, write_page
from fblsec.reporting.settings import Request
from fblsec.reporting.tables import sweep_tables as comparisons
from fblsec.reporting.tables.study_tables import front_table, importances_table
from fblsec.reporting.tables.table import Table
from fblsec.support.keys import Role
from fblsec.tracking.reading import FRONT, IMPORTANCES, TRIALS, JobResult, ResultsTable
from fblsec.tracking.tags import CAUSE, CAVEATS
from fblsec.workflows.key_catalogue import has_role
from fblsec.workflows.search_objectives import objectives_of

_OF_SWEEPS = ("figure", "metrics", "x", "series", "panels", "best", "baseline", "gain")


def write_report(
    results: ResultsTable, folder: Path, request: Request, notes: Sequence[str] = ()
) -> Path:
    """Returns the page, which has the `notes` on top."""
    if results.studies:
        sections = _study_sections(chosen_studies(results, request), request, folder)
    else:
        sections = [sweep_section(results, request, folder, "figure")]
    sections[0].notes[:0] = [*notes, *(f"{capital(text)}." for text in request.passed_over)]
    title = request.settings.title or results.name
    return write_page(title, [*sections, _settings_section(results)], folder)


def sweep_section(
    results: ResultsTable, request: Request, folder: Path, stem: str, prefix: str = ""
) -> Section:
    """Figures are saved under `stem`; the tables' names get the prefix.

    Jobs at one operating point, which have no curve to show, also get their distributions.
    """
    layout = find_layout(results.entries, request)
    against, kind = find_baselines(layout), request.settings.figure
    with styled(request.settings.style):
        drawn = {stem: list(sheets_of(against) or ()), prefix + _DISTRIBUTION: []}
        if drawn[stem] and kind == "curves" and not layout.x_key and not layout.planned:
            spread = distribution_sheets(layout, metrics_with_a_spread(layout))
            drawn[prefix + _DISTRIBUTION] = list(spread) if len(layout.panels) == 1 else []
        folder.mkdir(parents=True, exist_ok=True)  # only now that the settings have proved to fit
        figures = [path for name, each in drawn.items() for path in _saved(each, folder / name)]
    tables = [comparisons.results_table(layout), comparisons.differences_table(against)]
    if not tables[1]:
        _remove(folder, rf"{prefix}differences\.(csv|tex)")
    jobs = only(results.entries, request)
    choices = (note for panel in layout.panels for note in choice_notes(layout, panel))
    return Section(
        text="Bands and bars are 95% intervals of the mean over draws; those of a gain are paired.",
        warnings=_troubles(jobs),
        notes=[*_notes(jobs), *dict.fromkeys(choices)],
        figures=figures,
        tables=[replace(table, name=prefix + table.name) for table in tables if table],
    )


def _saved(figures: Iterable[Figure], stem: Path) -> list[Path]:
    """An earlier report in the folder may have had more of them."""
    _remove(stem.parent, rf"{re.escape(stem.name)}(_\d+)?\.(png|pdf)")
    numbered = enumerate(figures, 1)
    return [save(each, stem.with_name(stem.name + f"_{n}" * (n > 1)))[0] for n, each in numbered]


def _remove(folder: Path, pattern: str) -> None:
    """Only files that the folder's page links to, and so are ours."""
    page = folder / _PAGE
    links = (
        re.findall(r'<a href="([^"]+)"', page.read_text("utf-8", "replace"))
        if page.is_file()
        else []
    )
    for name in (name for name in links if re.fullmatch(pattern, name)):
        (folder / name).unlink(missing_ok=True)


def _troubles(entries: Sequence[JobResult]) -> list[str]:
    return [
        f"{entry.cell.name}: {entry.status}. {entry.tags.get(CAUSE, '')}".strip()
        for entry in entries
        if entry.status != "finished"
    ]


def _notes(entries: Sequence[JobResult]) -> list[str]:
    stored = (line for entry in entries for line in entry.tags.get(CAVEATS, "").splitlines())
    jobs = [(entry.cell.params, entry.metrics) for entry in entries]
    return [*caveats(jobs), *unused_power(jobs), *dict.fromkeys(stored)]


def chosen_studies(results: ResultsTable, request: Request) -> list[JobResult]:
    """Those that the settings keep, if these suit a study."""
    for setting in filter(request.is_given, _OF_SWEEPS):
        request.refuse(setting, "is for sweeps; a study is drawn by its objectives")
    studies = only(results.studies, request)
    names = [name for study in studies for name in objectives_of(study.cell.params)]
    names += [key for s in studies if s.metrics for key in s.table(TRIALS) if "." in key]
    axes = [name.removeprefix("log10_") for name in names]
    check_entries(request, "labels", [*axes, *as_series(studies, request).names])
    check_entries(request, "limits", axes)
    check_entries(request, "marks", axes)
    return studies


def _study_sections(studies: list[JobResult], request: Request, folder: Path) -> list[Section]:
    sections, with_script, settings = [Section(notes=_notes(studies))], True, request.settings
    folder.mkdir(parents=True, exist_ok=True)
    for number, layout in enumerate(fronts.comparable(studies, request), 1):
        suffix = f"_{number}" * (number > 1)
        with styled(settings.style):
            figure = fronts.fronts_sheets(layout).whole()
            sections[0].figures.append(save(figure, folder / f"fronts{suffix}")[0])
        sections[0].tables.append(fronts.hypervolume_table(f"hypervolumes{suffix}", layout))
    for number, study in enumerate(studies, 1):
        suffix, heading = (f"_{number}", study.cell.name) if len(studies) > 1 else ("", "")
        if study.status != "finished":
            advice = "Run the same search again to finish it; its front is drawn when it closes."
            sections.append(Section(heading, advice, _troubles([study])))
            continue
        trials, members, params = study.table(TRIALS), study.table(FRONT), study.cell.params
        with styled(settings.style):
            drawn = front.study_figures(trials, members, params, settings)
            figures = [save(figure, folder / f"{stem}{suffix}")[0] for stem, figure in drawn]
        failed = trials[trials["status"] == "failed"]
        section = Section(
            heading,
            _study_text(study),
            [f"Trial {row.trial} failed. {row.failure}" for row in failed.itertuples()],
            figures,
            tables=[
                front_table(f"front{suffix}", members, params),
                importances_table(f"importances{suffix}", study.table(IMPORTANCES)),
            ],
        )
        if space := front.front_in_space(trials, members, params):
            html = front.as_html(space, whole_page=False, with_script=with_script)
            section.interactive, with_script = Markup(html), False
        sections.append(section)
    return sections


def _study_text(study: JobResult) -> str:
    summary, params = study.summary, study.cell.params
    names, found = list(objectives_of(params)), findings(summary, params)
    if "hypervolume" in summary:
        reference = ", ".join(f"{summary[f'reference_{name}']:.4g}" for name in names)
        fresh = summary.get("fresh_hypervolume")
        again = "" if fresh is None else f" ({volume(fresh)} on fresh draws)"
        size = f"{summary['front_size']} of {summary['trials']} trials are on the front."
        corner = f"from the point ({', '.join(names)}) = ({reference})."
        found = [
            size,
            f"Its hypervolume is {volume(summary['hypervolume'])}{again},",
            corner,
            *found,
        ]
    elif "best_command" in summary:
        found.append(f"To run it: {summary['best_command']}")
    return " ".join(found)


def _settings_section(results: ResultsTable) -> Section:
    """What all the jobs share, and what they were run with."""
    first, *others = (entry.cell.params for entry in results.entries)
    shared = {
        key: value
        for key, value in sorted(first.items())
        if not has_role(key, Role.EXECUTION) and all(other.get(key) == value for other in others)
    }
    rows = [{"key": key, "value": value} for key, value in (shared | results.versions).items()]
    runs = " and ".join(part.run_id for part in results.sources)
    caption = f"What every job shares. The MLflow run{'s are' if results.parts else ' is'} {runs}."
    return Section("Settings", tables=[Table("", caption, pd.DataFrame(), rows)])
