"""How far the built-in ionic models, and their imported CellML files, are from those files.

python pipelines/studies/cellml_files.py FOLDER

The reference shares no code with either: myokit's own Python functions of the file, with the
file's own stimulus, and SciPy's LSODA. FOLDER holds the files, under their names at Chaste.
"""

import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import myokit.formats
import numpy as np
from matplotlib.figure import Figure
from scipy.integrate import solve_ivp

import heartorso

FILES = {
    "beeler-reuter": "beeler_reuter_model_1977.cellml",
    "ten-tusscher-2004": "ten_tusscher_model_2004_epi.cellml",
    "ten-tusscher-2006-endo": "ten_tusscher_model_2006_endo.cellml",
    "ten-tusscher-2006-mid": "ten_tusscher_model_2006_M.cellml",
    "ten-tusscher-2006-epi": "ten_tusscher_model_2006_epi.cellml",
    "courtemanche": "courtemanche_ramirez_nattel_1998.cellml",
}

TIMES_MS = np.arange(0, 600.5, 0.5)
UPSTROKE_MS = 5.0
"""From the start of the stimulus."""


class Beat(NamedTuple):
    pulse: dict[str, float]
    vm_mv: np.ndarray

    def largest_difference_mv(self, vm_mv: np.ndarray) -> float:
        since_ms = TIMES_MS - self.pulse["start_ms"]
        return float(abs(vm_mv - self.vm_mv)[(since_ms < 0) | (since_ms > UPSTROKE_MS)].max())


def reference(file: Path) -> Beat:
    with warnings.catch_warnings(action="ignore"):
        model = myokit.formats.importer("cellml").model(str(file))
    states = list(model.states())
    rates = [state.pyfunc(use_numpy=False, arguments=True) for state in states]
    places = {myokit.Name(variable): k for k, variable in enumerate([*states, model.time()])}

    def slope(t: float, y: np.ndarray, _: bool = False) -> list[float]:
        values = [*y.tolist(), t]
        return [rate(*(values[places[name]] for name in names)) for rate, names in rates]

    start = np.array(model.initial_values(as_floats=True))
    row = states.index(model.get("membrane.V"))
    # These files' pulses begin and end on whole half milliseconds.
    push = np.array([slope(t + 0.25, start)[row] for t in TIMES_MS[:300]]) - slope(0, start)[row]
    on_ms = TIMES_MS[np.flatnonzero(push)]
    pulse = {"start_ms": on_ms[0], "duration_ms": len(on_ms) / 2, "strength_mv_per_ms": push.max()}
    return Beat(pulse, follow(slope, start, pulse)[row])


def follow(slope: Callable, y: np.ndarray, pulse: dict[str, float]) -> np.ndarray:
    """The states at `TIMES_MS` of y' = slope(t, y, is_stimulated), never stepping over an edge."""
    edges = [0, pulse["start_ms"], pulse["start_ms"] + pulse["duration_ms"], TIMES_MS[-1]]
    states, tolerances = np.empty((len(y), len(TIMES_MS))), {"rtol": 1e-6, "atol": 1e-9}
    for k in range(3):
        span = edges[k] + 1e-9, edges[k + 1] - 1e-9
        course = solve_ivp(slope, span, y, "LSODA", args=[k == 1], dense_output=True, **tolerances)
        within = (edges[k] <= TIMES_MS) & (edges[k + 1] >= TIMES_MS)
        states[:, within], y = course.sol(TIMES_MS[within]), course.y[:, -1]
    return states


def ours(cell: str | Path, pulse: dict[str, float]) -> np.ndarray:
    trace = heartorso.single_cell(cell, stimulus=[pulse], duration_ms=TIMES_MS[-1])
    return np.interp(TIMES_MS, trace.time_ms, trace.vm_mv)


def main(folder: Path) -> None:
    figure = Figure(figsize=(8, 6), layout="constrained")
    above, below = figure.subplots(2, sharex=True)
    print("| Model | Built in | Imported |\n|---|---|---|")
    for name, file in FILES.items():
        beat = reference(folder / file)
        built_in, imported = (ours(cell, beat.pulse) for cell in (name, folder / file))
        gaps = (f"{beat.largest_difference_mv(vm):.3f} mV" for vm in (built_in, imported))
        print(f"| `{name}` | {' | '.join(gaps)} |", flush=True)
        (line,) = above.plot(TIMES_MS, beat.vm_mv, label=name)
        for vm_mv, style in (built_in, "-"), (imported, ":"):
            below.plot(TIMES_MS, vm_mv - beat.vm_mv, style, color=line.get_color())
    above.set(ylabel="The file's potential (mV)")
    above.legend()
    below.set(xlabel="Time (ms)", ylabel="Difference (mV)", title="Built in, and imported (dotted)")
    Path("out-studies").mkdir(exist_ok=True)
    figure.savefig("out-studies/cellml_files.png")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
