"""A batch of a data set's records: what a worker simulates and writes in one job."""

import json
from dataclasses import dataclass, replace
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np

from heartorso import pipeline
from heartorso.case import Case, Place
from heartorso.case.person.draws import person_settings
from heartorso.case.values import leaves
from heartorso.ecg.measurements import measure_annotated
from heartorso.ecg.signal import Ecg
from heartorso.ecg.strips import peak_samples
from heartorso.errors import ComputationError, InputError
from heartorso.formats.wfdb import write_annotations, write_wfdb
from heartorso.physiology.regions import locate
from heartorso.pipeline.model import Model
from heartorso.runtime.chance import uniform
from heartorso.runtime.lock import locked
from heartorso.workflows.cohort.dataset.conditions import CONDITIONS, SPEEDS, Patient
from heartorso.workflows.cohort.dataset.recorder import recorded
from heartorso.workflows.cohort.design.dataset import Dataset
from heartorso.workflows.cohort.design.draws import Draws
from heartorso.workflows.cohort.design.keys import Settings, map_paths
from heartorso.workflows.cohort.output.record import Row
from heartorso.workflows.cohort.scheduling.markers import JobFolder

LABELS, TRUTHS, CLEAN = "labels.json", "truth.jsonl", "_clean"

SPACING_MM = 2.0
"""The spacing of the lead fields, unless the case states another. The lattice's own is 3 mm."""

VARIABILITY = 0.015, 0.05
"""The range of the spread of a healthy person's sinus intervals, as a share of their mean."""

MEASURED = (
    *("heart_rate_bpm", "onset_ms", "p_ms", "pr_ms", "qrs_ms", "qt_ms", "qtc_ms"),
    *("p_axis_deg", "qrs_axis_deg", "t_axis_deg"),
)

_prepared: dict[str, Model] = {}
"""The model of the latest anatomy, which a worker keeps from one batch to the next."""


@dataclass(frozen=True, eq=False)
class Batch:
    """Some records of one class in one anatomy."""

    member: str
    """The name of the input and of the point of the sweep."""
    subject: str
    case: Case
    held: Settings
    """The settings that the cohort file states, and that a drawn person would otherwise replace."""
    kind: str
    numbers: range
    shape: Settings
    lesion: Settings
    dataset: Dataset
    draws: Draws

    def name_of(self, number: int) -> str:
        """Return the id of a record."""
        return f"{self.member}_{self.kind}_{number:06}"

    def settings_of(self, number: int) -> tuple[Settings, Settings]:
        """Return the settings of a record that its label shows, and the rest of them."""
        dataset, stream = self.dataset, repr((self.dataset.seed, self.subject, self.kind, number))
        seed, is_strip = int(2**48 * uniform(stream, "person")), dataset.signal == "strips"
        person = {"person.seed": seed} if dataset.people else {}
        drawn = self.draws.of(self.subject, number)
        values = (person_settings(seed) if person else {}) | self.held | drawn
        own = {key: values.get(key) or reduce(getattr, key.split("."), self.case) for key in SPEEDS}
        patient = Patient(stream, {key: x for key, x in own.items() if x}, is_strip)
        shown = person | drawn | CONDITIONS[self.kind](patient)
        rest = self.held | {"tissue.model": self.case.tissue.model}
        rest["time.duration_ms"] = dataset.window_ms[1]
        if is_strip:
            rest |= self._timing(patient, values | shown) | {"activation.seed": seed}
        return shown, rest

    def _timing(self, patient: Patient, values: Settings) -> Settings:
        """Start a strip anywhere in its cycle, and let a drawn person's sinus rate vary."""
        activation = self.case.activation
        rhythm = values.get("activation.rhythm", activation.rhythm)
        if rhythm in ("paced", "none"):
            return {}
        rate_bpm = activation.heart_rate_bpm or 60.0
        rate_bpm = values.get("activation.heart_rate_bpm", rate_bpm)
        cycle_ms = 60_000 / rate_bpm
        found = {
            "activation.heart_rate_bpm": rate_bpm,
            "activation.start_ms": round(cycle_ms * patient.between("phase", 0.3, 1.3)),
        }
        if (
            self.dataset.people
            and rhythm not in ("af", "flutter")
            and not activation.variability_ms
        ):
            share = patient.between("variability", *VARIABILITY)
            found["activation.variability_ms"] = round(share * cycle_ms, 1)
        return {key: value for key, value in found.items() if key not in self.held}


def coarse_case(case: Case) -> Case:
    """Return the case whose lead fields serve a data set's records."""
    spacing = {"mesh.spacing_mm": SPACING_MM} if case.mesh.spacing_mm == "auto" else {}
    return case.updated({"tissue.model": "eikonal", "output.skin": False} | spacing)


def run_batch(batch: Batch, output: JobFolder, anatomy: str) -> None:
    """Write a batch's records, their truth and their labels, unless its folder is complete.

    `anatomy` is equal for batches that share their model, but for a lesion.
    """
    with locked(output.path, wait=True):
        if output.is_done():
            return
        model = _model(batch, anatomy)
        output.begin()
        rows, names = [], [TRUTHS, LABELS]
        with (output.path / TRUTHS).open("w", encoding="utf-8") as truths:
            for number in batch.numbers:
                row, truth, files = _record(batch, model, number, output.path)
                truths.write(json.dumps(map_paths(truth, lambda _: "<file>")) + "\n")
                rows.append(row)
                names += files
        (output.path / LABELS).write_text(json.dumps(rows), encoding="utf-8")
        output.finish(names)


def forget_model() -> None:
    """Free the model that this process has kept."""
    _prepared.clear()


def _model(batch: Batch, anatomy: str) -> Model:
    if anatomy not in _prepared:
        forget_model()
        model = pipeline.prepare(coarse_case(batch.case.updated(batch.shape)))
        if not (model.anatomy.has_ecg and model.fast.has_fast_form):
            raise InputError(
                "A data set needs a whole heart that is still, in a 3D torso with electrodes. "
                "Remove [dataset] to run this input as an ordinary member."
            )
        _prepared[anatomy] = model
    return _prepared[anatomy].updated(batch.lesion) if batch.lesion else _prepared[anatomy]


def _record(
    batch: Batch, model: Model, number: int, folder: Path
) -> tuple[Row, dict[str, Any], list[str]]:
    """Simulate and write one record. Return its labels, its truth and the names of its files."""
    name, dataset, (shown, rest) = batch.name_of(number), batch.dataset, batch.settings_of(number)
    labels = map_paths(batch.shape | batch.lesion | shown, lambda _: "<file>")
    cells = {".".join(map(str, key)): value for key, value in leaves(labels)}
    row: Row = {"id": name, "status": "ok", "class": batch.kind, **cells}
    settings = batch.shape | batch.lesion | rest | shown
    truth: dict[str, Any] = {"id": name, "class": batch.kind, "settings": settings}
    try:
        case = model.case.updated(rest | shown)
        ecg = model.nearby.ecg(case, is_annotated=True)
        ecg = ecg or model.updated_to(coarse_case(case)).fast.ecg(case, is_annotated=True)
        assert ecg
    except (InputError, ComputationError) as error:
        return row | {"status": "failed", "reason": str(error)}, truth, []

    times_ms = np.arange(*dataset.window_ms, dtype=float)
    clean = Ecg(times_ms, {n: np.interp(times_ms, ecg.time_ms, mv) for n, mv in ecg.items()})
    annotations = ecg.annotations
    if annotations and batch.kind == "pvc" and dataset.signal == "beats":
        # A lone ectopic beat is started by a stimulus, which would class it as paced.
        beats = tuple(beat._replace(symbol="V") for beat in annotations.beats)
        annotations = replace(annotations, beats=beats)
    clean = replace(clean, annotations=annotations).between(times_ms[0], times_ms[-1])
    signals = {name: clean}
    if dataset.recorder:
        assert model.lead_fields
        seed = int(2**48 * uniform(repr((dataset.seed, name)), "recorder"))
        noisy = recorded(clean, model.lead_fields.system.leads, dataset.recorder, seed)
        signals = {name: noisy, name + CLEAN: clean}
    for record, signal in signals.items():
        samples = signal.resampled(1000 / dataset.sampling_hz).samples
        write_wfdb(list(signal), samples, folder / record, dataset.sampling_hz)

    truth["person"] = applied_person(case, settings)
    truth["origin_mm"] = origin = _origin_mm(model, shown)
    row |= {f"origin_{axis}_mm": mm for axis, mm in zip("xyz", origin or (), strict=False)}
    truth |= clean.annotations.as_dict() if clean.annotations else {}
    files = [record + suffix for record in signals for suffix in (".hea", ".dat")]
    if clean.annotations:
        peaks = [k * dataset.sampling_hz // 1000 for k in peak_samples(clean, clean.annotations)]
        write_annotations(peaks, [beat.symbol for beat in clean.annotations.beats], folder / name)
        files.append(f"{name}.atr")
    measured = measure_annotated(clean, case.activation.cycle_ms, lists_beats=False)
    row |= {key: measured.get(key) for key in MEASURED}
    # The measurement misses the P wave of a long PR interval, or one before the strip's start.
    true_ms = [beat["pr_ms"] for beat in truth.get("beats", ()) if beat["pr_ms"]]
    row["pr_ms"] = row["pr_ms"] or (float(np.median(true_ms)) if true_ms else None)
    return row, truth, files


def applied_person(case: Case, stated: Settings) -> Settings:
    """Return the values that a case has from its person. A paced beat has no drawn rate, say."""

    def entry(table: Any, name: str) -> Any:
        return table.get(name) if isinstance(table, dict) else getattr(table, name, None)

    drawn = {} if case.person.seed is None else person_settings(case.person.seed)
    return {
        key: value
        for key, value in drawn.items()
        if key not in stated and reduce(entry, key.split("."), case) == value
    }


def _origin_mm(model: Model, settings: Settings) -> list[float] | None:
    """Return the place of the drawn focus, lead or pathway in the ventricles, if there is one."""
    parts = {str(key[-1]): value for key, value in leaves(settings) if "site" in key[-2:-1]}
    if "chamber" not in parts:
        return None
    return (
        locate(Place.model_validate({"site": parts}), model.heart.ventricles, {})
        .bounds.mean(axis=0)
        .round(1)
        .tolist()
    )
