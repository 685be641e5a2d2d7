"""A whole bidomain beat of ten Tusscher cells, from the scan to its report.

The spacing is the automatic one, and the unit is that of the part `whole`. This is a single run.
"""

import json

from timing import Options, apart, print_table
from whole import STAGES, command, unit


def main(options: Options) -> None:
    folder, unit_s = options.scratch / "ionic", apart(unit)["all"]
    words = "run", options.ct(), "--set", "tissue.cell=ten-tusscher-2006", "-o", folder
    found = command(*words, is_weighed=True, HEARTORSO_CACHE_GB=0)
    summary = json.loads((folder / "summary.json").read_text())
    found |= summary["seconds"] | {"other": found["all"] - sum(summary["seconds"].values())}
    rows = [[name, f"{found[key]:.1f}"] for key, name in STAGES.items() if key in found]
    rows.append([f"In units of {unit_s:.2f} s", f"{found['all'] / unit_s:.0f}"])
    print_table(["Stage", "Seconds"], [*rows, ["Memory, GB", f"{found['peak_gb']:.1f}"]])
    print(
        f"At {summary['spacing_mm']} mm, {summary['heart_nodes']:,} heart nodes take "
        f"{summary['steps']:,} steps and {summary['torso_solves']} solves of the torso."
    )
