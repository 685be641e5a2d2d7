"""Deferred correction on ordinary equations and on heat, against Berthelin (2022, chapters 6-7).

python pipelines/studies/corrections.py
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import skfem
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter
from scipy import sparse
from skfem.models.poisson import laplace, mass

import heartorso

CONDUCTIVITY, LENGTH = 0.1, 5.0


def grid(base: int, alternating: bool, n: int) -> np.ndarray:
    """The times that give the thesis's digits. They are not quite those that its text describes."""
    if not alternating:
        return np.arange(n + base) / n
    steps = np.r_[[0.4] if base == 1 else [1] * 4, np.resize([0.4, 1.6], n)][: n + base - 1]
    return np.r_[0, np.cumsum(steps)] / n


def solve(base: int, times: np.ndarray, exact: Callable, rate: Callable, **options: Any) -> Any:
    """All levels up to 5. On BDF2, the thesis takes the first three steps as exact."""
    starting = [exact(t) for t in times[1:4]] if base == 2 else None
    return heartorso.deferred_correction(
        rate, exact(0.0), times, scheme=f"dc5-bdf{base}", starting=starting, **options
    )


def ordinary(exact: Callable, rate: Callable, base: int, times: np.ndarray) -> list[float]:
    """The largest error of the first component, on each level."""
    levels = solve(base, times, exact, rate).levels
    truth = np.array([exact(t)[0] for t in times])
    return [abs(u[:, 0] - truth).max() for u in levels.values()]


def spring(fast: float) -> Callable:
    """x'' + (1 + fast) x' + fast x = 0, let go from x = 1."""
    modes = np.array([[fast, -1], [-fast, fast]]) / (fast - 1)
    matrix = np.array([[0, 1], [-fast, -1 - fast]])
    return partial(ordinary, lambda t: modes @ np.exp([-t, -fast * t]), lambda t, u: matrix @ u)


def rotation(w: float) -> Callable:
    modes = np.array([[1, 1, 1], [0, 1, 1], [0, 1, -1]])
    matrix = -np.array([[1, -1, -w], [0, 0, -w], [0, w, 0]])
    return partial(
        ordinary,
        lambda t: modes @ [np.exp(-t), np.cos(w * t), np.sin(w * t)],
        lambda t, u: matrix @ u,
    )


def heat(cubic: int, treatment: str, base: int, times: np.ndarray) -> list[float]:
    """T = (cubic x³ - 25 x) t⁶ + cubic - 1, which the elements hold exactly. The ends move if cubic
    is 2. The treatment is "strong", "verwer", or "flux" for the error of Verwer's flux at x = 5."""
    mesh = skfem.MeshLine(np.linspace(0, LENGTH, len(times) - base + 1))
    basis = skfem.Basis(mesh, skfem.ElementLinePp(4), intorder=10)
    m, k = mass.assemble(basis), CONDUCTIVITY * laplace.assemble(basis)
    shape = basis.project(lambda x: cubic * x[0] ** 3 - 25 * x[0])
    curvature = basis.project(lambda x: 6 * cubic * x[0])
    level = basis.project(lambda x: cubic - 1 + 0 * x[0])
    ends = basis.nodal_dofs[0, [0, -1]]

    def exact(t: float) -> np.ndarray:
        return shape * t**6 + level

    def rate(t: float, u: np.ndarray) -> np.ndarray:
        return m @ (6 * t**5 * shape - CONDUCTIVITY * t**6 * curvature) - k @ u

    if treatment == "strong":
        held = sparse.diags_array(1.0 * np.isin(np.arange(basis.N), ends))
        free = sparse.eye_array(basis.N) - held

        def constrained(t: float, u: np.ndarray) -> np.ndarray:
            return free @ rate(t, u) + held @ (exact(t) - u)

        found = solve(base, times, exact, constrained, mass=free @ m, jacobian=-free @ k - held)
    else:
        boundary = ends, lambda t: 6 * t**5 * shape[ends]
        found = solve(base, times, exact, rate, mass=m, jacobian=-k, boundary=boundary)
    if treatment == "flux":
        flux = -CONDUCTIVITY * (3 * cubic * LENGTH**2 - 25) * times**6
        return [abs(level[:, 1] - flux).max() for level in found.fluxes.values()]
    errors = (u - [exact(t) for t in times] for u in found.levels.values())
    return [np.sqrt((e * (e @ m)).sum(axis=1).max()) for e in errors]


# The scalar tables were made with a rate that depends on time alone, not with the printed one.
PROBLEMS = {
    "exp(t)": partial(ordinary, lambda t: [np.exp(t)], lambda t, u: np.exp(t)),
    "-1/(1+t)": partial(ordinary, lambda t: [-1 / (1 + t)], lambda t, u: 1 / (1 + t) ** 2),
    "spring": spring(2),
    "stiff spring": spring(1000),
    "slow rotation": rotation(1),
    "fast rotation": rotation(100),
    "heat, fixed ends": partial(heat, 1, "strong"),
    "heat, moving ends": partial(heat, 2, "strong"),
    "heat, Verwer": partial(heat, 2, "verwer"),
    "heat, Verwer's flux": partial(heat, 2, "flux"),
}


class Row(NamedTuple):
    table: str
    problem: str
    alternating: bool
    published: tuple[float, ...]
    """From the base level up to 5. NaN where the thesis measured something else."""
    steps: int = 40

    @property
    def base(self) -> int:
        return 6 - len(self.published)

    def ours(self, steps: int | None = None) -> list[float]:
        times = grid(self.base, self.alternating, steps or self.steps)
        return PROBLEMS[self.problem](self.base, times)


ROWS = [
    Row("6.6", "exp(t)", False, (2.1568e-02, np.nan, 1.0755e-06, 1.6960e-08, 2.8643e-10)),
    Row("6.7", "exp(t)", False, (3.4684e-04, 2.1578e-06, 3.0273e-08, 5.0643e-10)),
    Row("6.9", "-1/(1+t)", False, (2.8974e-04, 5.6061e-06, 3.2587e-07, 2.8445e-08)),
    Row("6.12", "exp(t)", True, (2.7680e-02, 1.7461e-04, 1.7460e-06, 3.0750e-08, 4.9786e-10)),
    Row("6.13", "exp(t)", True, (3.3854e-04, 2.3549e-06, 3.8516e-08, 6.3260e-10)),
    Row("6.14", "spring", False, (2.5874e-03, 7.2372e-05, 1.9473e-06, 6.4921e-08, 1.0741e-09)),
    Row("6.15", "spring", False, (1.5685e-04, 2.7508e-06, 8.8194e-08, 3.2231e-09)),
    Row("A.1", "spring", True, (3.3360e-03, 1.1610e-04, 6.6901e-06, 2.9166e-07, 2.0177e-08)),
    Row("A.2", "spring", True, (1.5391e-04, 1.7982e-06, 1.0889e-07, 1.5367e-09)),
    Row(
        "6.16", "stiff spring", False, (7.1912e-5, 3.8212e-6, 1.8762e-7, 1.4717e-7, 2.6022e-8), 2560
    ),
    Row("6.17", "stiff spring", False, (6.0587e-06, 7.0632e-07, 1.6318e-07, 5.2454e-08), 2560),
    Row("B.1", "slow rotation", False, (1.2546e-2, 1.3308e-4, 2.0924e-6, 4.0800e-8, 1.7642e-10)),
    Row("B.6", "fast rotation", False, (7.1514e-02, 2.4399e-03, 6.3648e-05, 1.4245e-06), 2560),
    Row("7.3", "heat, fixed ends", False, (4.9161e-01, 1.2019e-02, 4.9625e-04, 1.5940e-05)),
    Row(
        "7.4", "heat, moving ends", False, (5.7169, 1.5450e-01, 6.7748e-03, 2.9516e-04, 9.4321e-06)
    ),
    Row("7.8", "heat, moving ends", True, (6.6054, 2.8298e-01, 2.3209e-02, 1.5515e-02, 2.6865e-02)),
    Row("7.9", "heat, moving ends", True, (4.5319e-01, 1.3348e-02, 1.5754e-03, 3.1414e-03)),
    Row("7.11", "heat, Verwer", True, (5.5865e-01, 1.5481e-02, 7.5846e-04, 2.3565e-05)),
    Row("7.11", "heat, Verwer's flux", True, (7.1615e-02, 2.0297e-03, 1.1159e-04, 2.4876e-05)),
]

DRAWN = (("6.14", "spring"), ("7.9", "heat, moving ends"), ("7.11", "heat, Verwer"))


def draw() -> Figure:
    figure, steps = Figure((12, 4.2), layout="constrained"), (10, 20, 40, 80, 160)
    for plot, row in zip(figure.subplots(1, 3), (r for r in ROWS if r[:2] in DRAWN), strict=True):
        errors = np.array([row.ours(n) for n in steps]).T
        for order, ours, published in zip(range(row.base, 6), errors, row.published, strict=True):
            plot.loglog(steps, ours, f"C{order - 1}", label=f"Level {order}")
            plot.loglog(row.steps, published, f"C{order - 1}o")
        kind = "alternating" if row.alternating else "equal"
        plot.set(title=f"Table {row.table}: {row.problem}", xlabel=f"Steps ({kind})")
        plot.set_xticks(steps, map(str, steps))
        plot.xaxis.set_minor_formatter(NullFormatter())
        plot.legend()
    figure.supylabel("Error (lines: ours; dots: the thesis)", fontsize="medium")
    return figure


def main() -> None:
    print("The thesis / ours\n\n| Table | Problem | Steps | Level 1 | 2 | 3 | 4 | 5 |")
    print("|---" * 8 + "|")
    for row in ROWS:
        pairs = zip(row.published, row.ours(), strict=True)
        cells = [""] * (row.base - 1) + [f"{a:.4e} / {b:.4e}".replace("nan", "-") for a, b in pairs]
        steps = f"{row.steps}{', alternating' * row.alternating}"
        print(f"| {row.table} | {row.problem} | {steps} | " + " | ".join(cells) + " |")
    Path("out-studies").mkdir(exist_ok=True)
    draw().savefig("out-studies/corrections.png", dpi=130)


if __name__ == "__main__":
    main()
