"""Fit real beats that were kept out of every default, on strangers' hearts.

python pipelines/studies/fit_real_beats.py DATA CLASS:COUNT... [--hide V3,V5] [--spacing 1]
    [--folder DIR] [--skip 0]

A class is normal, lbbb, rbbb, lafb, paced or mi-anterior. The beats take turns on the hearts. Each
row is that of the full model, and its last figure is the error in the hidden leads. The folder gets
each fitted and recorded beat.
"""

import argparse
import time
from functools import cache
from itertools import cycle
from pathlib import Path

import numpy as np
from heart_shapes import case_of
from real_beats import LEADS, ONSET, read_beats

import heartorso
from heartorso.results.writers.ecg import write_ecg
from heartorso.workflows.fitting.fit import fit

HEARTS = "lidc-0001", "nlst-101287", "lidc-0005", "breast-rt"


def as_ecg(beat: np.ndarray) -> heartorso.Ecg:
    one, two = beat[:2]
    limbs = {"III": two - one, "aVR": -(one + two) / 2, "aVL": one - two / 2, "aVF": two - one / 2}
    times_ms = np.arange(beat.shape[1], dtype=float) - ONSET
    return heartorso.Ecg(times_ms, dict(zip(LEADS, beat, strict=True)) | limbs)


def hidden_error(found: "heartorso.Fit", names: list[str]) -> float:
    times_ms = np.arange(found.window_ms[0], found.window_ms[2])
    one, other = (
        np.array([np.interp(times_ms, ecg.time_ms, ecg[name]) for name in names])
        for ecg in (found.result.ecg, found.recorded)
    )
    return float(np.linalg.norm(one - other) / np.linalg.norm(other))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("classes", nargs="+")
    parser.add_argument("--hide", type=lambda text: text.split(","), default=[])
    parser.add_argument("--spacing", type=float, default=1.0)
    parser.add_argument("--folder", type=Path)
    parser.add_argument("--skip", type=int, default=0, help="so many beats of each class")
    given, hearts = parser.parse_args(), cycle(HEARTS)
    settings = {"mesh.spacing_mm": given.spacing, "output.skin": False}
    prepared = cache(lambda name: heartorso.prepare(case_of(given.data, name).updated(settings)))
    print("| Class | Heart | Pattern | Explained | Error | QRS r | ST-T r | CPU, s | Hidden |")
    for kind, count in (word.split(":") for word in given.classes):
        beats = read_beats(given.data / "beats", kind, kept_out=True)[0]
        for number, beat in list(enumerate(beats))[given.skip :][: int(count)]:
            model, start = prepared(heart := next(hearts)), time.process_time()
            found = fit(model, as_ecg(beat), [name for name in LEADS if name not in given.hide])
            if given.folder:
                given.folder.mkdir(parents=True, exist_ok=True)
                write_ecg(found.ecg, given.folder / f"{kind}-{number}.csv")
                write_ecg(as_ecg(beat), given.folder / f"{kind}-{number}-recorded.csv")
            cells = [kind, heart, found.pattern, found.explained]
            cells += [found.match[key] for key in ("error", "r_qrs", "r_st_t")]
            cells.append(round(time.process_time() - start))
            cells.append(f"{hidden_error(found, given.hide):.2f}" if given.hide else "")
            print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    main()
