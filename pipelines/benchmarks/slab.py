"""Niederer's slab, against TorchCor.

Both have ten Tusscher cells and one thread. TorchCor takes steps of 0.05 ms, and heartorso its own.
"""

import time
from functools import partial
from pathlib import Path

from timing import Figures, Options, apart, in_turns, of_run, peer, print_table
from whole import command

import heartorso

CASE = Path(__file__).resolve().parents[1] / "cases" / "niederer.toml"

EQUAL_MM = 0.2
DURATIONS_MS = {0.5: 60, 0.25: 50, EQUAL_MM: 46, 0.125: 46}
"""By spacing: long enough for the far corner to activate."""

FINEST_PEER_MM = 0.2
CONVERGED_MS = (41, 45)


def ours(spacing_mm: float, changes: dict[str, object]) -> Figures:
    changes = {
        "mesh.spacing_mm": spacing_mm,
        "time.duration_ms": DURATIONS_MS[spacing_mm],
    } | changes
    result = heartorso.run(heartorso.Case.read(CASE).updated(changes))
    return of_run(result) | {"far_ms": float(result.isochrones.activation_ms[-1])}


def coarsest_converged(found: dict[tuple[str, float], Figures], code: str) -> float:
    low, high = CONVERGED_MS
    return max(h for (c, h), f in found.items() if c == code and low <= f["far_ms"] <= high)


def main(options: Options) -> None:
    def run(code: str, spacing_mm: float, **environment: object) -> Figures:
        if code == "TorchCor":
            start = time.perf_counter()
            figures = peer("torchcor", options, spacing_mm, DURATIONS_MS[spacing_mm])
            return figures | {"all": time.perf_counter() - start}
        changes = {"solver.precision": "double"} if "double" in code else {}
        fresh = {"HEARTORSO_THREADS": 1, "HEARTORSO_CACHE_GB": 0} | environment
        return apart(ours, spacing_mm, changes, **fresh)

    codes = "heartorso", "heartorso, double precision", "TorchCor"
    for code in codes[:2]:
        run(code, 0.5)
    equal = in_turns({(c, EQUAL_MM): partial(run, c, EQUAL_MM) for c in codes}, options.rounds)
    others = [("heartorso", h) for h in DURATIONS_MS if h != EQUAL_MM]
    others += [("TorchCor", h) for h in DURATIONS_MS if h > FINEST_PEER_MM]
    found = equal | in_turns({key: partial(run, *key) for key in others}, 1)
    print_table(
        ["", "Spacing, mm", "Far corner, ms", "Steps", "Time loop, s", "Set-up, s", "Memory, GB"],
        [
            [code, h, f"{f['far_ms']:.1f}", f"{f['steps']:,.0f}"]
            + [f"{f[key]:.2f}" for key in ("loop", "set_up", "peak_gb")]
            for (code, h), f in sorted(found.items(), key=lambda item: -item[0][1])
        ],
    )
    ratio = equal["TorchCor", EQUAL_MM]["loop"] / equal["heartorso", EQUAL_MM]["loop"]
    print(f"At {EQUAL_MM} mm the time loop is {ratio:.1f} times as fast as TorchCor's.")
    our_mm, their_mm = (coarsest_converged(found, code) for code in ("heartorso", "TorchCor"))
    keys = f"mesh.spacing_mm={our_mm}", f"time.duration_ms={DURATIONS_MS[our_mm]}"
    words = "run", CASE, "--set", keys[0], "--set", keys[1], "-o", options.scratch / "slab"
    alike = in_turns(
        {
            "loop": partial(run, "heartorso", our_mm),
            "all": partial(
                command, *words, "--overwrite", HEARTORSO_THREADS=1, HEARTORSO_CACHE_GB=0
            ),
            "peer": partial(run, "TorchCor", their_mm),
        },
        options.rounds,
    )
    print(f"For equal accuracy heartorso needs {our_mm} mm, and TorchCor {their_mm} mm.")
    for key, name in ("loop", "time loop"), ("all", "whole command"):
        mine, theirs = alike[key][key], alike["peer"][key]
        print(
            f"The {name} then takes {mine:.2f} s for {theirs:.1f}: {theirs / mine:.1f} times less."
        )
    cold = run("heartorso", 0.5, NUMBA_CACHE_DIR=options.scratch / "slab-code")
    warm = found["heartorso", 0.5]
    extra = sum(cold[key] - warm[key] for key in ("set_up", "loop"))
    print(f"Compiling, once after installing, adds {extra:.0f} s.")
