import numpy as np
import pytest
from matplotlib.text import Text
from numpy.testing import assert_allclose

from heartorso import Ecg, InputError
from heartorso.plots.ecg.paper import plot_ecg, print_ecg
from heartorso.plots.ecg.sheet import STANDARD_LEADS, Sheet
from heartorso.plots.ecg.vcg import plot_vcg

NAMES = ["<script>", "=1+1", "p.01 é", "$x$", "two  words", "# 3", 'a,"b"', "12", r"p.01 \xe9"]


def beats(names, duration=500, gain=1.0):
    """A beat each 800 ms, of another size in each lead."""
    t = np.arange(duration + 1.0)
    lead = gain * np.interp(t % 800, [0, 40, 65, 90, 200, 290, 380], [0, 1, -0.4, 0, 0, 0.3, 0])
    return Ecg(t, {name: lead * np.cos(k) for k, name in enumerate(names)})


def texts(figure):
    return [text.get_text() for text in figure.findobj(Text)]


def millimetres(line):
    return line.get_transform().transform(line.get_xydata()) / line.figure.dpi * 25.4


def ramp(peak_mv):
    return Ecg(np.arange(401.0), {"I": np.linspace(0, peak_mv, 401)})


def test_the_paper_runs_at_25_mm_per_s_and_10_mm_per_mv():
    figure = plot_ecg(ramp(1.5))
    sizes = [
        np.ptp(line.get_transform().transform(line.get_xydata()), axis=0) / figure.dpi * 25.4
        for line in figure.axes[0].lines
    ]
    pulse, lead = sizes
    assert_allclose(lead, [10, 15])
    assert pulse[1] == pytest.approx(10)


def test_a_wide_band_gets_room_and_leaves_the_gain_as_it_is():
    plain = Sheet.page([beats(STANDARD_LEADS)], STANDARD_LEADS)
    low, high = (beats(STANDARD_LEADS, gain=gain) for gain in (-4, 6))
    wide = plain.around(low, high)
    assert wide.mm_per_mv == plain.mm_per_mv == 10
    needed_mm = 10 * (high["II"].max() - low["I"].min())
    gaps_mm = [sheet.baselines_mm[0] - sheet.baselines_mm[1] for sheet in (plain, wide)]
    assert gaps_mm[0] < needed_mm <= gaps_mm[1]


def test_a_tall_trace_halves_the_gain_and_the_paper_says_so():
    assert "25 mm/s   5 mm/mV" in texts(plot_ecg(ramp(9)))


@pytest.mark.parametrize("duration", [500, 3000, 5000, 10_000, 45_000])
def test_printed_pages_hold_every_lead_at_true_size(duration):
    ecg = beats([*STANDARD_LEADS, *NAMES, *map(str, range(100, 110))], duration, gain=0.9)
    pages = list(print_ecg(ecg, None, None))
    assert set(ecg) <= {text for page in pages for text in texts(page)}
    for page in pages:
        drawn = np.vstack([millimetres(line) for line in page.axes[0].lines])
        assert (drawn > 5).all() and (drawn < [292, 205]).all()
    pulse, lead_i = map(millimetres, pages[0].axes[0].lines[:2])
    assert_allclose(pulse[3] - pulse[1], [5, 10])
    assert_allclose(lead_i[40] - lead_i[0], [1, 9])


def test_ten_seconds_are_four_columns_in_turn_above_a_rhythm_strip():
    ecg = beats(STANDARD_LEADS, 10_000)
    lines = plot_ecg(ecg).axes[0].lines
    v4, strip = millimetres(lines[4]), millimetres(lines[-1])
    assert_allclose(v4[:, 0], strip[7500:, 0])
    assert np.ptp(v4[:, 1] - 10 * ecg["V4"][7500:]) < 1e-9
    assert np.ptp(strip[:, 1] - 10 * ecg["II"]) < 1e-9


def test_the_paper_says_what_it_leaves_out():
    notes = "25 mm/s   10 mm/mV   6 of 9 leads   first 10 of 12 s"
    assert notes in texts(plot_ecg(beats(NAMES, 12_000)))


def test_overlaid_ecgs_share_their_leads_places_and_may_differ_in_length_and_leads():
    first, second = beats(["I", "II"], 500), beats(["II", "V1"], 1700)
    figure = plot_ecg(first, overlay=[second], labels=["$x$", "<b>"])
    _, _, long, short, _ = figure.axes[0].lines
    assert_allclose(long.get_xydata()[0], short.get_xydata()[0])
    assert (len(long.get_xdata()), len(short.get_xdata())) == (1701, 501)
    (header,) = (text for text in figure.findobj(Text) if text.get_text().startswith("<b>:"))
    assert "Rate 75/min" in header.get_text()
    assert header.get_color() == long.get_color() != short.get_color()
    with pytest.raises(InputError, match="list of 2"):
        plot_ecg(first, overlay=[second], labels=["only one"])


def test_a_long_label_is_shortened_and_its_measurements_are_not():
    ecg, label = beats(STANDARD_LEADS, 1700), "first " + "and so on " * 40 + "last"
    short, long = (
        next(text for text in texts(plot_ecg(ecg, labels=[name])) if "QRS" in text)
        for name in ("x", label)
    )
    assert long.startswith("first ")
    assert long.endswith("last" + short.removeprefix("x"))
    assert len(long) < len(label)


def test_a_vector_to_the_left_feet_and_back_is_drawn_towards_those_words():
    ecg = beats(STANDARD_LEADS)
    shares = dict.fromkeys(STANDARD_LEADS, 0) | {"I": 1, "II": 1, "V1": -2}
    ecg = Ecg(ecg.time_ms, {name: share * ecg["I"] for name, share in shares.items()})
    for axes in plot_vcg(ecg).axes:
        (qrs, _) = (line for line in axes.lines if line.get_marker() == ".")
        tip = axes.transLimits.transform(qrs.get_xydata()[40]) - 0.5
        sides = {text.get_text(): np.subtract(text.get_position(), 0.5) for text in axes.texts}
        sides.pop("")
        towards = {name for name, side in sides.items() if side @ tip > 0}
        assert towards == set(sides) & {"Left", "Inferior", "Posterior"}
