"""Run the cases of pipelines/gallery on one anatomy, and draw each ECG over a reference.

Usage: python pipelines/draw_gallery.py [NAME ...]    (by default all; about 5 minutes)
"""

import io
import sys
from functools import cache
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import heartorso

CASES = Path(__file__).resolve().parent / "gallery"
PICTURES = CASES.parents[1] / "images" / "gallery"
REFERENCE = {"biventricular_pacing": "lbbb"}
SHORTER_LABELS = {"ischaemia_subendocardial": "subendocardial"}
QUICKER = {"tissue.model": "monodomain", "mesh.spacing_mm": 1.4, "output.skin": False}
"""This changes the size of an ECG a little, and its shape hardly at all."""
PLAIN = {"output.error_bars": False}
ONE_BEAT_MS = 700
WIDTH_PIXELS = 1100


def save_small(figure: Figure, path: Path) -> None:
    figure.savefig(drawn := io.BytesIO(), dpi=WIDTH_PIXELS / figure.get_figwidth())
    Image.open(drawn).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(
        path, optimize=True
    )


def main(names: list[str], folder: Path = PICTURES) -> None:
    (folder / "rhythms").mkdir(parents=True, exist_ok=True)
    anatomy = heartorso.segment(CASES / "sinus.toml")

    @cache
    def run(name: str) -> heartorso.Result:
        case = heartorso.Case.read(CASES / f"{name}.toml")
        model = {"tissue.model": "eikonal"} if case.tissue.is_eikonal else {}
        return heartorso.simulate(case.updated(QUICKER | PLAIN | model), anatomy)

    for name in names:
        result, reference = run(name), REFERENCE.get(name, "sinus")
        if name == reference or result.duration_ms > ONE_BEAT_MS:
            figure = result.plot_ecg()
        else:
            labels = [SHORTER_LABELS.get(name, name), reference]
            figure = result.plot_ecg(overlay=run(reference), labels=labels)
        save_small(figure, folder / f"{name}.png")
        if name == "reentry":
            save_small(result.plot_isochrones(beat=3), folder / "reentry_isochrones.png")
        keys = ("qrs_ms", "qt_ms", "qrs_axis_deg", "heart_rate_bpm")
        print(name, {key: result.summary["ecg"][key] for key in keys}, flush=True)


if __name__ == "__main__":
    paths = sorted(CASES.rglob("*.toml"))
    main(sys.argv[1:] or [path.relative_to(CASES).with_suffix("").as_posix() for path in paths])
