"""What a contraction does to the ECG and what it costs; and a wave in a slab that slides.

python pipelines/studies/motion.py INPUT [KEY=VALUE]...           still against contracting
python pipelines/studies/motion.py --strides INPUT [KEY=VALUE]... also no size, and more poses
python pipelines/studies/motion.py --pictures INPUT               also images/motion.{png,gif}
python pipelines/studies/motion.py                                the slab
"""

import io
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image, ImageSequence

import heartorso

IMAGES = Path(__file__).resolve().parents[2] / "images"
CONTRACTION = {"motion.kind": "contraction"}
STRIDES = {
    "No ejection": CONTRACTION | {"motion.ejection_fraction": 0},
    "Ejecting 0.1 %": CONTRACTION | {"motion.ejection_fraction": 0.001},
    "Stride of 1 mm": CONTRACTION | {"motion.stride_mm": 1},
}
EARLY, T_WAVE = slice(0, 41), slice(200, None)
SLIDES_MM = {"Along": (4.3, 0), "Across": (0, 3.2), "Obliquely": (2.3, 1.7)}


def leads(result: heartorso.Result) -> np.ndarray:
    """Sample each millisecond from the QRS onset, which leaves out the P wave."""
    return result.ecg.at(np.arange(result.ecg.time_ms[-1])).samples.T


def change(result: heartorso.Result, reference: heartorso.Result, span: slice) -> float:
    both = leads(result), leads(reference)
    found, wanted = (mv[:, : min(other.shape[1] for other in both)][:, span] for mv in both)
    return float(np.linalg.norm(found - wanted) / np.linalg.norm(wanted))


def contraction(case: heartorso.Case, strides: bool, pictures: bool) -> None:
    anatomy, results = heartorso.segment(case), {}
    film = {"output.extras": ["animation"]} if pictures else {}
    runs = {"Still": {}, "Contracting": CONTRACTION | film} | (STRIDES if strides else {})
    print("| Run | Poses | First 40 ms | T wave | Sharpest bend after 150 ms (µV/ms²) | CPU s |")
    print("|---|---|---|---|---|---|")
    for name, changes in runs.items():
        start = time.process_time()
        result = results[name] = heartorso.simulate(case.updated(changes), anatomy)
        seconds, poses = time.process_time() - start, (result.summary["motion"] or {}).get("poses")
        early, late = (change(result, results["Still"], span) for span in (EARLY, T_WAVE))
        bend = 1000 * abs(np.diff(leads(result)[:, 150:], 2)).max()
        print(f"| {name} | {poses or 1} | {early:.2%} | {late:.2%} | {bend:.2f} | {seconds:.0f} |")
    print(results["Contracting"].summary["motion"])
    if strides:
        finer = change(results["Contracting"], results["Stride of 1 mm"], T_WAVE)
        print(f"The default stride's T wave is {finer:.2%} from that of 1 mm.")
    if pictures:
        draw_ecg(results["Still"], results["Contracting"])
        shrink(results["Contracting"].animation)


def draw_ecg(still: heartorso.Result, moving: heartorso.Result) -> None:
    names = list(still.ecg)
    figure = Figure(figsize=(11, 6), layout="constrained")
    panels = figure.subplots(3, -(-len(names) // 3), sharex=True)
    for axes, name in zip(panels.T.flat, names, strict=False):
        axes.plot(still.ecg.time_ms, still.ecg[name], "#222222", linewidth=1, label="Still")
        axes.plot(moving.ecg.time_ms, moving.ecg[name], "#d6455a", linewidth=1, label="Contracting")
        axes.set_title(name, loc="left", fontsize=10)
        axes.spines[["top", "right"]].set_visible(False)
    panels[0, 0].legend(frameon=False)
    figure.supxlabel("Time (ms)", fontsize=10)
    figure.supylabel("mV", fontsize=10)
    figure.savefig(drawn := io.BytesIO(), dpi=100)
    Image.open(drawn).convert("RGB").quantize(64).save(IMAGES / "motion.png", optimize=True)


def shrink(gif: bytes) -> None:
    """Every third frame is enough for the manual."""
    frames = [frame.convert("RGB") for frame in ImageSequence.Iterator(Image.open(io.BytesIO(gif)))]
    palette = frames[0].quantize(128, Image.Quantize.MAXCOVERAGE)
    first, *others = (f.quantize(palette=palette, dither=Image.Dither.NONE) for f in frames[::3])
    first.save(IMAGES / "motion.gif", save_all=True, append_images=others, duration=120, loop=0)


def slab(folder: Path) -> None:
    """It is 40 × 6 mm, lies in a torso, and slides by three steps while the wave crosses it."""
    x, y = 0.25 * np.indices((280, 120))
    print("| Slides | Spacing (mm) | Speed (m/s) | Against the still slab |\n|---|---|---|---|")
    for name, (along, across) in SLIDES_MM.items():
        frames = [folder / f"{k}.npy" for k in range(4)]
        for k, path in enumerate(frames):
            inside = (abs(x - 25.1 - k * along) < 20) & (abs(y - 8.1 - k * across) < 3)
            np.save(path, np.where(inside, 5, 1))
        for spacing_mm in (1, 0.5):
            case = heartorso.Case(
                geometry={"pixel_mm": 0.25},
                motion={"frames": frames, "times_ms": [0, 25, 50, 75]},
                mesh={"spacing_mm": spacing_mm},
                tissue={
                    "cell": "mitchell-schaeffer",
                    "fibres": [1, 0, 0],
                    "speed_m_per_s": [0.6, 0.3],
                },
                activation={"rhythm": "none"},
                stimulus=[{"box_mm": [[0, 0], [8, 30]]}],
                time={"duration_ms": 80},
                output={"electrodes": "none"},
            )
            sliding, still = speed(case), speed(case.updated({"motion": None}))
            print(f"| {name} | {spacing_mm} | {sliding:.3f} | {sliding / still - 1:+.2%} |")


def speed(case: heartorso.Case) -> float:
    times = heartorso.run(case).isochrones
    x = times.mesh.points[:, 0]
    middle = (x > 15) & (x < 40)
    return 1 / np.polyfit(x[middle], times.activation_ms[middle], 1)[0]


if __name__ == "__main__":
    if words := [word for word in sys.argv[1:] if not word.startswith("--")]:
        case = heartorso.Case.read(words[0], words[1:])
        contraction(case, "--strides" in sys.argv, "--pictures" in sys.argv)
    else:
        with tempfile.TemporaryDirectory() as scratch:
            slab(Path(scratch))
