"""Write `caption.tex`: a figure's caption, with its draws, its bands and its notes."""

import re
from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from fblsec.report.figures.style import StyledFigure
from fblsec.report.latex_text import escape_note
from fblsec.report.page import numbered_name, remove_earlier_files
from fblsec.store.job_result import JobResult
from fblsec.support.writing import write_text


def write_captions(
    folder: Path, stem: str, figures: Sequence[Figure], jobs: Sequence[JobResult]
) -> list[str]:
    """Write a caption for each figure of these jobs, and return the names of the files."""
    remove_earlier_files(folder, rf"{re.escape(stem)}(_\d+)?\.tex")
    names = []
    for number, figure in enumerate(figures, 1):
        assert isinstance(figure, StyledFigure)
        sentences = [figure.summary, _on_draws(jobs), figure.interval_note, *figure.notes]
        lines = [escape_note(sentence) for sentence in sentences if sentence]
        names.append(f"{numbered_name(stem, number)}.tex")
        write_text(folder / names[-1], "\\caption{" + "\n".join(lines) + "}\n")
    return names


def _on_draws(jobs: Sequence[JobResult]) -> str:
    """Return a sentence with the number of draws, and with the budget of any tuning."""
    counts = sorted({job.settings["draws"] for job in jobs})
    draws = str(counts[0]) if len(counts) == 1 else f"{counts[0]} to {counts[-1]}"
    sentence = f"Each result is based on {draws} channel draws."
    budgets = dict.fromkeys(
        f"{job.settings['tuning.trials']} trials on {job.settings['tuning.draws']} other draws"
        for job in jobs
        if job.tuned_values
    )
    if budgets:
        sentence += f" Free parameters are chosen with {' or '.join(budgets)}."
    return sentence
