"""The page that `fblsec show` writes: the figure of one draw, and its numbers as tables."""

from pathlib import Path

import numpy as np
import pandas as pd

from fblsec.evaluation.metric_names import RATE
from fblsec.evaluation.metric_specs import RATE_UNIT
from fblsec.report.data.headings import Headings
from fblsec.report.data.single_draw import SingleDraw
from fblsec.report.figures.draw_geometry import decibels
from fblsec.report.figures.single_draw_figure import single_draw_figure, single_draw_title
from fblsec.report.figures.style import figure_style, save_figure
from fblsec.report.page import Section, write_page
from fblsec.report.tables.cell_formats import fixed, percent
from fblsec.report.tables.table import Table

_ZERO_DB = -100  # a lower power is only rounding error, and is shown as "none"


def write_single_draw_page(draw: SingleDraw, folder: Path) -> Path:
    """Write the page with its figure and its tables into a folder, and return the page's path."""
    folder.mkdir(parents=True, exist_ok=True)
    with figure_style():
        png, _ = save_figure(single_draw_figure(draw), folder / "draw")
    section = Section(
        text="This is one draw, which need not be typical. A report gives the means.",
        figures=[png],
        tables=[_streams_table(draw), _received_powers_table(draw)],
    )
    return write_page(single_draw_title(draw), [section], folder)


def _streams_table(draw: SingleDraw) -> Table:
    """Return the table of each stream's power, SINRs and secrecy rate."""
    sinrs = draw.problem.sinrs(draw.precoders)
    best_eavesdropper_sinrs = sinrs.eavesdroppers[0].max(axis=0, initial=0)
    data = pd.DataFrame(
        {
            "stream": np.arange(draw.users) + 1,
            "power_share": draw.transmit_powers()[: draw.users],
            "user_sinr_db": decibels(sinrs.users[0]),
            "eavesdropper_sinr_db": decibels(best_eavesdropper_sinrs),
            "secrecy_rate": draw.rates,
        }
    )
    rate_heading = Headings([draw.job.settings]).qualified(RATE, "secrecy rate", RATE_UNIT)
    shown = [
        {
            "stream": str(row["stream"]),
            "power": percent(row["power_share"]),
            "user's SINR (dB)": _format_decibels(row["user_sinr_db"]),
            "best eavesdropper's SINR (dB)": _format_decibels(row["eavesdropper_sinr_db"]),
            rate_heading: fixed(row["secrecy_rate"]),
        }
        for row in data.to_dict("records")
    ]
    if draw.promises:
        promised_rates, in_outage = draw.promises
        data = data.assign(promised_rate=promised_rates, in_outage=in_outage.astype(int))
        for cells, rate, fails in zip(shown, promised_rates, in_outage, strict=True):
            cells[f"promised rate ({RATE_UNIT})"] = fixed(rate)
            cells["in outage"] = "yes" if fails else "no"
    caption = "Each stream is scored on the true channels, under the true threat."
    return Table("streams", caption, data, shown)


def _received_powers_table(draw: SingleDraw) -> Table:
    """Return the table of the power that each receiver gets from each stream."""
    powers = decibels(draw.received_powers())
    columns = [f"stream_{user + 1}_db" for user in range(draw.users)]
    if powers.shape[1] > draw.users:
        columns.append("noise_db")
    data = pd.DataFrame(powers, pd.Index(draw.receivers, name="receiver"), columns).reset_index()
    shown = []
    for row in data.to_dict("records"):
        texts = {column: _format_decibels(row[column]) for column in columns}
        shown.append({"receiver": row["receiver"], **texts})
    caption = "The received power, relative to the receiver's own noise."
    return Table("heard", caption, data, shown)


def _format_decibels(value: float) -> str:
    """Format a power in dB for a table."""
    return fixed(value) if value > _ZERO_DB else "none"
