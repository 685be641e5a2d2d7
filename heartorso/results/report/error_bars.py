"""What a report says of the error bars: each measurement's interval, and their main source."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from heartorso.results.report.facts import MEASURES, number_text
from heartorso.results.report.page import Rows

SOURCES = {
    "physiology": "how this heart conducts and recovers",
    "electrodes": "where the electrodes lie",
    "conductivities": "how well the muscle and the organs conduct",
    "wall": "how thick the estimated wall is",
    "model": "the model's own error, with the heart's pose",
}

NOTES = {
    "population": "The blue band and these intervals hold nine in ten of the healthy people who "
    "could have this anatomy. They allow for the model's own error in the ECG's size and axis.",
    "fit": "The blue band and these intervals hold nine in ten of the models that explain the "
    "recording equally well.",
}


class ErrorBarSection(NamedTuple):
    """The content of the section on error bars."""

    note: str
    intervals: Rows
    shares: Rows | None


def section(summary: Mapping[str, Any]) -> ErrorBarSection | None:
    """Describe the error bars of a result's summary, if it has any."""
    if not (bars := summary.get("error_bars")):
        return None
    measured, note = summary["ecg"], NOTES[bars["source"]]
    intervals = [
        [f"{name} ({unit})", *(number_text(x, 0) for x in (measured[key], *bars["intervals"][key]))]
        for key, (name, unit) in MEASURES.items()
        if key in bars["intervals"] and (key != "qtc_ms" or measured["heart_rate_bpm"])
    ]
    shares = [[name.capitalize(), number_text(100 * x, 0)] for name, x in bars["shares"].items()]
    if shares:
        note += f" What matters most is {SOURCES[next(iter(bars['shares']))]}."
    return ErrorBarSection(
        note,
        [["Measurement", "Value", "From", "To"], *intervals],
        [["Source", "Share of the leads' variance (%)"], *shares] if shares else None,
    )
