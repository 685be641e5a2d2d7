"""The nerve fibre of Afenzouar et al. (2019): speed against spacing, and which stimuli excite it.

python pipelines/studies/nerve_fibre.py
"""

from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from heartorso.verification import nerve_fibre

METHODS = ("fd3", "fd5", "fd7", "fd9", "p1", "hermite")
NODES = (51, 71, 101, 151, 201, 401, 1001)

REFERENCE = {
    ("fd3", 201): (1.0138, 34.758, 0.04908),
    ("fd3", 401): (1.1446, 35.262, 0.05150),
    ("fd3", 1001): (1.2241, 35.402, 0.05214),
    ("fd5", 401): (1.1023, 35.412, 0.05220),
    ("fd7", 401): (1.0902, 35.424, 0.05225),
    ("fd9", 401): (1.0851, 35.427, 0.05226),
    ("p1", 201): (1.2073, 35.989, 0.05504),
    ("p1", 401): (1.2358, 35.575, 0.05299),
    ("p1", 1001): (1.2499, 35.452, 0.05238),
    ("hermite", 201): (1.0684, 35.427, 0.05227),
    ("hermite", 401): (1.1522, 35.428, 0.05226),
}
"""The spike, the front and the speed. The report prints none: these are from a separate
implementation of its formulas, stepped by RK45 at a relative tolerance of 1e-7."""

LIMIT = (1.254, 35.428, 0.052260)

CRITICAL_RATIO = {3: 0.0167, 5: 0.0176, 10: 0.0185, 20: 0.0189}
"""Likewise, for fd3: the greatest reach / nodes at which a band excites the fibre."""

pulse = cache(nerve_fibre)


def first(holds: Callable[[int], bool], low: int, high: int) -> int:
    """By bisection, the fewest nodes for which something holds. It must at `high` alone."""
    if holds(low) or not holds(high):
        raise ValueError(f"Nothing changes between {low} and {high} nodes.")
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if holds(middle) else (middle, high)
    return high


def critical_nodes(method: str, reach: int) -> int:
    """The fewest nodes that make a band narrow enough to excite the fibre."""
    # The band is 2.1 wide on the first of these grids, and 1.8 on the second.
    low, high = (1 + round(50 * (2 * reach + 1) / width) for width in (2.1, 1.8))
    return first(lambda n: pulse(method, n, "band", reach=reach).propagates, low, high)


def header(*names: str) -> None:
    print("\n| " + " | ".join(names) + " |\n" + "|---" * len(names) + "|")


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def speeds(plot: Axes) -> None:
    spacings = [pulse("fd3", n).spacing for n in NODES]
    errors = np.array([[100 * (pulse(m, n).speed / LIMIT[2] - 1) for m in METHODS] for n in NODES])
    print("The error of the speed, in per cent")
    header("Nodes", "Spacing", *METHODS)
    for nodes, spacing, line in zip(NODES, spacings, errors, strict=True):
        row(nodes, f"{spacing:.3g}", *("blocked" if np.isnan(e) else f"{e:+.2f}" for e in line))
    plot.axhline(0, color="0.8", linewidth=1)
    plot.semilogx(spacings, errors, "o-", markersize=4, label=METHODS)
    plot.set_xticks([0.05, 0.1, 0.2, 0.5, 1], ["0.05", "0.1", "0.2", "0.5", "1"])
    plot.xaxis.set_minor_formatter(NullFormatter())
    plot.set(xlabel="Spacing", ylabel="Error of the speed (%)")
    plot.set_title("Front speed: a line ends where the grid blocks the pulse", fontsize="medium")
    plot.legend()


def references() -> None:
    print("\nThe reference / ours")
    header("Method", "Nodes", "Spike", "Front", "Speed")
    for (method, nodes), (spike, front, speed) in {**REFERENCE, ("p1", 4001): LIMIT}.items():
        ours = pulse(method, nodes)
        row(
            method if (method, nodes) in REFERENCE else f"The limit / {method}",
            nodes,
            f"{spike:.4f} / {ours.spike:.4f}",
            f"{front:.3f} / {ours.front:.3f}",
            f"{speed:.5f} / {ours.speed:.5f}",
        )
    exact, ours = np.sqrt(0.02) * 0.42, pulse("fd9", 401, recovery=False).speed
    print(f"\nThe speed without recovery: exactly {exact:.6f}, and {ours:.6f} by fd9 on 401 nodes")


def widths(plot: Axes) -> None:
    print("\nThe widest band that excites the fibre")
    header("Reach", "fd3: nodes", "Reach / nodes (reference)", *METHODS)
    table = []
    for reach, ratio in CRITICAL_RATIO.items():
        nodes = [critical_nodes(method, reach) for method in METHODS]
        table.append([(2 * reach + 1) * 50 / (n - 1) for n in nodes])
        ratios = f"{reach / nodes[0]:.4f} ({ratio})"
        row(reach, nodes[0], ratios, *(f"{width:.3f}" for width in table[-1]))
    for reach, marker in zip(CRITICAL_RATIO, "osD^", strict=True):
        grids = [1 + round(50 * (2 * reach + 1) / width) for width in np.arange(1.2, 2.7, 0.2)]
        runs = [pulse("fd3", n, "band", reach=reach) for n in grids]
        points = np.transpose([(run.stimulus_width, run.spike) for run in runs])
        plot.plot(*points, marker, color="0.2", fillstyle="none", label=f"Reach {reach}")
    critical = table[-1][0]
    plot.axvspan(1.1, critical, color="0.9", zorder=0, label=f"A pulse starts: {critical:.2f}")
    plot.set(xlabel="Width of the band", ylabel="Potential when the stimulus ends", xlim=(1.1, 2.7))
    plot.set_title("The stimulus: its width decides, not its nodes (fd3)", fontsize="medium")
    plot.legend()


def windows() -> None:
    print("\nThe grids on which a fixed value at one node starts a pulse")
    header("Method", "Fewest nodes", "Most nodes")
    for method in METHODS[:4]:

        def starts(nodes: int, method: str = method) -> bool:
            return pulse(method, nodes, "node").propagates

        row(method, first(starts, 41, 101), first(lambda n: not starts(n), 101, 151) - 1)


def main() -> None:
    figure = Figure((10, 4.2), layout="constrained")
    left, right = figure.subplots(1, 2)
    speeds(left)
    references()
    widths(right)
    windows()
    Path("out-studies").mkdir(exist_ok=True)
    figure.savefig("out-studies/nerve_fibre.png", dpi=110)


if __name__ == "__main__":
    main()
