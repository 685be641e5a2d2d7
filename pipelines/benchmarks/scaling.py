"""Time and memory from 2 mm to 0.4 mm.

The scan's heart alone, in the monodomain model, through its QRS, on one thread.
"""

from functools import partial
from pathlib import Path

from timing import Figures, Options, apart, in_turns, node_steps_a_second, of_run, print_table

import heartorso

SPACINGS_MM = (2, 1.4, 1, 0.7, 0.55, 0.4)
DURATION_MS = 100


def ours(scan: Path, spacing_mm: float) -> Figures:
    changes = {
        "mesh.spacing_mm": spacing_mm,
        "tissue.model": "monodomain",
        "output.electrodes": "none",
        "time.duration_ms": DURATION_MS,
    }
    return of_run(heartorso.run(heartorso.Case.for_scan(scan).updated(changes)))


def main(options: Options) -> None:
    run = partial(apart, ours, options.ct(), HEARTORSO_THREADS=1)
    run(SPACINGS_MM[0] + 0.1)
    found = in_turns({h: partial(run, h) for h in SPACINGS_MM}, 1)
    costs = {h: 1e9 / node_steps_a_second(figures) for h, figures in found.items()}
    print_table(
        [
            "Spacing, mm",
            "Nodes",
            "Steps",
            "Time loop, s",
            "Set-up, s",
            "Memory, GB",
            "ns a node-step",
        ],
        [
            [h, f"{f['nodes']:,.0f}", f"{f['steps']:,.0f}"]
            + [f"{x:.1f}" for x in (f["loop"], f["set_up"], f["peak_gb"], costs[h])]
            for h, f in found.items()
        ],
    )
    nodes = [figures["nodes"] for figures in found.values()]
    print(
        f"Over a {max(nodes) / min(nodes):.0f}-fold range of nodes, the cost of a node-step varies "
        f"by a factor of {max(costs.values()) / min(costs.values()):.2f}."
    )
