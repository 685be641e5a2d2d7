"""Set drawn people against the real beats that the distribution never saw. Needs scikit-learn.

python pipelines/studies/population_checks.py DATA

It prints how well a random forest tells the two apart, how a classifier of five diagnoses that has
seen only drawn people does on real ones, and how much of the real beats the error bars hold.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from fit_real_beats import as_ecg
from heart_shapes import KEPT_OUT, SCANS, case_of
from population import COARSE, as_beat, p_waves
from real_beats import LEADS, ONSET, ZERO, measurements, read_beats, soft_limits

import heartorso
from heartorso.ecg.error_bars import sampled
from heartorso.workflows.cohort.dataset.batch import Batch
from heartorso.workflows.cohort.design.dataset import Dataset
from heartorso.workflows.cohort.design.draws import Draws

CLASSES = "normal", "lbbb", "rbbb", "lafb", "avb1"
PEOPLE = {"normal": 504} | dict.fromkeys(CLASSES[1:], 126)


def drawn_beats(name: str, model: heartorso.Model, kind: str, count: int) -> list[np.ndarray]:
    """Simulate the first records of a class, as a data set would."""
    common = Dataset(signal="beats"), Draws.read({}, Path())
    batch = Batch(name, name, model.case, {}, kind, range(count), {}, {}, *common)
    settings = map(batch.settings_of, batch.numbers)
    return [as_beat(model.ecg(rest | shown)) for shown, rest in settings]


def diagnostic_features(beats: np.ndarray) -> np.ndarray:
    """Return the QRS duration, the P wave's start, and the scaled leads' means over each 20 ms."""
    on, off = soft_limits(beats[:, :, ONSET - ZERO :], ZERO + 230)
    means = beats[:, :, ONSET : ONSET + 160].reshape(len(beats), len(LEADS), 8, 20).mean(axis=3)
    means /= np.linalg.norm(means, axis=(1, 2), keepdims=True)
    return np.c_[off - on, p_waves(beats)[:, 5], means.reshape(len(beats), -1)]


def compare_populations(drawn: np.ndarray, real: np.ndarray) -> None:
    from sklearn.ensemble import RandomForestClassifier
    from sklearn.model_selection import StratifiedKFold, cross_val_score

    ours, theirs = (
        np.nan_to_num(np.c_[measurements(beats[:, :, ONSET - ZERO :]), p_waves(beats)])
        for beats in (drawn, real)
    )
    forest, is_real = (
        RandomForestClassifier(200, random_state=0),
        np.r_[[0] * len(ours), [1] * len(theirs)],
    )
    # Folds in order would each hold other chests, and so hide what gives a chest away.
    folds = StratifiedKFold(shuffle=True, random_state=0)
    area = cross_val_score(forest, np.r_[ours, theirs], is_real, scoring="roc_auc", cv=folds).mean()
    ratios = ours.std(axis=0) / theirs.std(axis=0)
    alike = np.sum(np.abs(np.log(ratios)) < np.log(1.5))
    print(f"AUROC {area:.2f}; {alike} of {len(ratios)} spreads within a factor of 1.5")


def compare_classifiers(drawn: dict[str, np.ndarray], folder: Path) -> None:
    """Test on all real beats with a diagnosis, and on the normal ones that were kept out."""
    from sklearn.linear_model import LogisticRegression
    from sklearn.metrics import recall_score
    from sklearn.model_selection import cross_val_predict
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    real = {
        kind: np.vstack([read_beats(folder, kind, out)[0] for out in {True, kind == "normal"}])
        for kind in CLASSES
    }
    (x, y), (real_x, real_y) = (
        (diagnostic_features(np.vstack([*b.values()])), np.repeat(CLASSES, [*map(len, b.values())]))
        for b in (drawn, real)
    )
    classifier = make_pipeline(
        StandardScaler(), LogisticRegression(C=0.1, class_weight="balanced", max_iter=1000)
    )
    for title, found in (
        ("drawn", classifier.fit(x, y).predict(real_x)),
        ("real, in five folds", cross_val_predict(classifier, real_x, real_y)),
    ):
        recalls = recall_score(real_y, found, labels=CLASSES, average=None)
        print(f"Trained on {title}: balanced accuracy {recalls.mean():.2f}", recalls.round(2))


def check_intervals(models: list[heartorso.Model], real: np.ndarray) -> None:
    keys, held = ("qrs_ms", "qt_ms", "qrs_axis_deg"), []
    measured = [heartorso.measure_ecg(as_ecg(beat)) for beat in real]
    values = np.array([[each[key] for key in keys] for each in measured], float)
    for model in models:
        intervals = model.simulate({"output.error_bars": True}).error_bars.intervals
        low, high = np.transpose([intervals[key] for key in keys])
        held.append(((low <= values) & (values <= high)).sum(0) / np.isfinite(values).sum(0))
    for key, shares in zip(keys, np.transpose(held), strict=True):
        print(f"{key}: the intervals hold {shares.mean():.0%}, by scan", shares.round(2))


def check_band(folder: Path) -> None:
    """Align a person's recording with the run on his own anatomy, by the onset of its QRS."""
    case = heartorso.Case.read(folder / "case.toml").updated({"output.error_bars": True})
    result, recorded = heartorso.run(case), heartorso.read_ecg(folder / "ecg.csv")
    theirs = heartorso.measure_ecg(recorded)
    shift_ms = result.summary["ecg"]["onset_ms"] - theirs["onset_ms"]
    times_ms = np.arange(theirs["onset_ms"], theirs["t_end_ms"]) + shift_ms
    bars, moved = result.error_bars, replace(recorded, time_ms=recorded.time_ms + shift_ms)
    low, true, high = (sampled(ecg, LEADS, times_ms) for ecg in (bars.low, moved, bars.high))
    inside = (low <= true) & (true <= high)
    print(f"The band holds {inside.mean():.0%} of the recording, by lead", inside.mean(1).round(2))


def main(data: Path) -> None:
    models = {name: heartorso.prepare(case_of(data, name).updated(COARSE)) for name in SCANS}
    real = read_beats(data / "beats", "normal", kept_out=True)[0]
    for title, names in (("The scans that were kept out", KEPT_OUT), ("All scans", SCANS)):
        print(title)
        drawn = {
            kind: np.vstack([drawn_beats(n, models[n], kind, count // len(names)) for n in names])
            for kind, count in PEOPLE.items()
        }
        compare_populations(drawn["normal"], real)
        compare_classifiers(drawn, data / "beats")
    check_intervals(list(models.values()), real)
    check_band(data / "hearts" / "ecgsim-normal-male")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
