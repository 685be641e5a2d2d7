"""The reports of whole runs, as a reader uses them: a sinus beat, a lesion and a slice."""

import re
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import heartorso
from heartorso import Case

pytestmark = pytest.mark.slow

IMAGES = Path(__file__).resolve().parents[3] / "images"
KINDS = ("sinus", "lesion", "slice")
PHONE, DESKTOP = 390, 1024

TEXT_HEIGHTS = """() => [...document.querySelectorAll("main *")]
  .filter((e) => e.checkVisibility() && [...e.childNodes].some((n) => n.nodeType === 3 && n.data.trim()))
  .map((e) => [e.textContent, parseFloat(getComputedStyle(e).fontSize) * (e.getScreenCTM?.().a ?? 1)])"""  # noqa: E501


@pytest.fixture(scope="module")
def runs(phantom, tmp_path_factory):
    """Each kind's result and folder. Every file and folder has a patient's name."""
    home = tmp_path_factory.mktemp("Doe")
    for name in ("phantom.nii.gz", "phantom_slice.nii.gz"):
        (home / f"Doe {name}").write_bytes((IMAGES / name).read_bytes())
    coarse = {"mesh": {"spacing_mm": 2.5}, "tissue": {"model": "eikonal"}}
    case = Case(geometry={"image": home / "Doe phantom.nii.gz"}, **coarse)
    model = cache(lambda: heartorso.prepare(case, phantom[1]))

    @cache
    def run(kind):
        if kind == "slice":
            result = heartorso.run(home / "Doe phantom_slice.nii.gz")
        else:
            lesions = [{"kind": "scar", "territory": "lad"}] * (kind == "lesion")
            result = model().simulate({"lesion": lesions})
        result.save(home / f"Doe {kind}")
        return result, home / f"Doe {kind}"

    return run


def number(text, unit):
    return float(re.search(rf"(−?[\d.]+)\s{unit}", text)[1].replace("−", "-"))


def voltage(result, name, time_ms):
    return pytest.approx(np.interp(time_ms, result.ecg.time_ms, result.ecg[name]), abs=0.006)


def band_of(seen, result, name):
    return seen.box(f".lead >> nth={list(result.ecg).index(name)} >> rect")


@pytest.mark.parametrize("kind", KINDS)
def test_going_back_shows_the_chosen_lead_and_colouring(visit, runs, kind):
    result, folder = runs(kind)
    page = (seen := visit(folder)).page
    page.locator("#lead").select_option("V2")
    page.get_by_label("Isochrones", exact=True).check()
    seen.seek(40)
    trace, colours = page.locator("#strip polyline").get_attribute("points"), seen.pixels("heart")
    page.goto("about:blank")
    page.go_back()
    assert np.array_equal(seen.pixels("heart"), colours)
    assert page.locator("#map-key").is_visible()
    assert page.locator("#lead").input_value() == "V2"
    assert page.locator("#strip polyline").get_attribute("points") == trace
    assert number(page.locator("#now").inner_text(), "ms") == seen.time_ms == 40
    assert number(page.locator("#reading").inner_text(), "mV") == voltage(result, "V2", 40)


@pytest.mark.parametrize("kind", KINDS)
def test_a_finger_drags_along_a_whole_lead_and_still_scrolls_the_page(visit, runs, kind):
    result, folder = runs(kind)
    seen = visit(folder, PHONE)
    band, end_ms = band_of(seen, result, "V2"), result.ecg.time_ms[-1]
    left, y = band["x"], band["y"] + band["height"] / 2
    seen.swipe((left + 0.05 * band["width"], y), (left + 0.9 * band["width"], y))
    assert seen.time_ms == pytest.approx(0.9 * end_ms, abs=0.04 * end_ms)
    assert seen.page.locator("#readout").inner_text().startswith("V2")
    time_ms, scrolled = seen.time_ms, seen.page.evaluate("scrollY")
    seen.swipe((left + 5, y), (left + 5, y - 100))
    assert seen.page.evaluate("scrollY") > scrolled + 50
    assert seen.time_ms == time_ms


@pytest.mark.parametrize("kind", KINDS)
def test_on_a_phone_nothing_overflows_and_every_label_can_be_read(visit, runs, kind):
    page = visit(runs(kind)[1], PHONE).page
    page.locator("summary").click()
    assert page.evaluate("document.documentElement.scrollWidth") == PHONE
    assert page.locator(".pair .scroll").evaluate_all(
        "all => all.every((table) => table.scrollWidth <= table.clientWidth)"
    )
    assert [text for text, pixels in page.evaluate(TEXT_HEIGHTS) if pixels < 10] == []
    places = "#anatomy" if kind == "slice" else "#electrodes"
    assert {"V1", "V6"} <= set(page.locator(f"{places} .view span").all_inner_texts())
    assert "Myocardium" in page.locator("#anatomy .key").inner_text()
    # A picture whose text is in its pixels keeps its size, and scrolls.
    for picture in page.locator(".picture").all():
        assert picture.bounding_box()["width"] > 1.5 * PHONE
    links = page.locator("nav a")
    assert links.all_inner_texts() == page.locator("section > h2").all_inner_texts()
    page.get_by_role("link", name="The beat").click()
    assert abs(page.locator("#beat").bounding_box()["y"]) < 2


@pytest.mark.parametrize("kind", ["lesion", "slice"])
def test_a_click_on_a_lead_gives_its_time_and_voltage_beside_the_pointer(visit, runs, kind):
    result, folder = runs(kind)
    seen = visit(folder, DESKTOP)
    band = band_of(seen, result, "V5")
    x, y = band["x"] + 0.1 * band["width"], band["y"] + band["height"] / 2
    seen.page.mouse.click(x, y)
    readout = seen.page.locator("#readout")
    text, box = readout.inner_text(), readout.bounding_box()
    assert number(text, "ms") == pytest.approx(np.quantile(result.ecg.time_ms, 0.1), abs=8)
    assert number(text, "mV") == voltage(result, "V5", number(text, "ms"))
    assert box["x"] < x < box["x"] + box["width"] and 0 < y - box["y"] < 50
    seen.seek(200)
    assert readout.is_hidden()


def test_every_lead_is_marked_where_the_waves_were_measured(visit, runs):
    result, folder = runs("sinus")
    marks = visit(folder).page.locator(".lead .fiducial")
    measured = [result.summary["ecg"][key] for key in ("onset_ms", "offset_ms", "t_end_ms")]
    measured.insert(0, measured[0] - result.summary["ecg"]["pr_ms"])
    found = marks.evaluate_all("all => all.map((mark) => mark.getBBox().x)")
    assert found == pytest.approx(12 * measured, abs=1e-3)


def test_each_view_names_the_walls_that_face_it(visit, runs):
    seen = visit(runs("sinus")[1], PHONE)
    for view, shown, hidden in [
        ("Front", {"RV free wall", "LV anterior"}, {"LV inferior"}),
        ("Left", {"LV lateral"}, set()),
        ("Below", {"LV inferior", "RV free wall"}, {"LV anterior"}),
        ("Four-chamber", {"RV free wall", "Septum", "LV lateral", "Apex"}, set()),
    ]:
        seen.page.get_by_role("button", name=view).click()
        seen.pixels("heart")
        names = set(seen.page.locator(".labels .wall").all_inner_texts())
        assert shown <= names and not hidden & names
    assert "Short axis, basal" in seen.page.locator("#anatomy figcaption").all_inner_texts()


def test_shading_leaves_each_pixel_nearest_to_a_band_that_it_is_a_shade_of(visit, runs):
    seen = visit(runs("sinus")[1], DESKTOP)
    seen.page.get_by_label("Isochrones", exact=True).check()
    bands, pixels = np.array(seen.scene["palette"]["bands"]), seen.pixels("heart")[::7]
    # Shading keeps a colour's direction in RGB, which thus tells the true band.
    cosines = pixels @ bands.T / np.outer(*(np.linalg.norm(c, axis=1) for c in (pixels, bands)))
    banded = cosines.max(axis=1) > 0.9998
    nearest = np.linalg.norm(pixels[:, None] - bands, axis=2).argmin(axis=1)
    assert banded.mean() > 0.9
    assert (nearest != cosines.argmax(axis=1))[banded].mean() < 0.005


@pytest.mark.parametrize("view", ["Front", "Below"])
def test_both_ends_of_the_cut_change_the_view_and_leave_muscle(visit, runs, view):
    seen = visit(runs("sinus")[1], PHONE)
    seen.page.get_by_role("button", name=view).click()
    cutter, whole = seen.page.locator("#cut"), seen.pixels("heart")
    end = float(cutter.get_attribute("max"))
    cutter.fill(f"{0.04 * end:g}")
    first = seen.pixels("heart")
    cutter.fill(f"{end:g}")
    assert not np.array_equal(first, whole)
    assert 0.05 < len(seen.pixels("heart")) / len(whole) < 0.8


def test_the_titles_differ_and_no_page_names_a_file(runs):
    pages = [(runs(kind)[1] / "report.html").read_text("utf-8") for kind in KINDS]
    assert len({re.search("<title>(.*)</title>", page)[1] for page in pages}) == 3
    assert not any("Doe" in re.sub(r"[\w+/=]{200,}", "", page) for page in pages)
