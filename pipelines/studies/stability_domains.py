"""Where the schemes are stable for y' = λ y (Douanla Lontsi 2017, Berthelin 2022).

python pipelines/studies/stability_domains.py

The exponential schemes take a = θ λ, so 1 - θ is the share of the stiffness that they miss. The
domains are drawn from the roots of each formula. The tables measure the package's own schemes.
"""

from collections.abc import Callable
from functools import cache
from math import factorial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy import sparse

import heartorso

FAR = -1e4
"""A scheme that is stable at this λ h counts as stable on the whole negative axis."""

ADAMS = {2: (3 / 2, -1 / 2), 3: np.array([23, -16, 5]) / 12, 4: np.array([55, -59, 37, -9]) / 24}

# The weights of the states and of the rates, the newest first.
EXPLICIT = {
    "forward-euler": ((1, -1), (0, 1)),
    "ab2": ((1, -1, 0), (0, *ADAMS[2])),
    "ab3": ((1, -1, 0, 0), (0, *ADAMS[3])),
    "ab4": ((1, -1, 0, 0, 0), (0, *ADAMS[4])),
    "sbdf2": ((3 / 2, -2, 1 / 2), (0, 2, -1)),
    "sbdf3": ((11 / 6, -3, 3 / 2, -1 / 3), (0, 3, -3, 1)),
}

WHOLE_AXIS = {"rl2": (2 / 3, None), "eab2": (0.75, None), "eab3": (0.88, 1.9), "eab4": (0.94, 1.2)}
"""The range of θ that the thesis gives for stability on the whole negative axis."""

THETAS = (0.5, 0.7, 0.85, 1.05)


def growth(scheme: str, theta: float, z: np.ndarray) -> np.ndarray:
    """The largest root of the scheme's recurrence y_new = Σ weight_j y_{-j}, for z = λ h."""
    z = np.asarray(z, complex)[..., None]
    if scheme in EXPLICIT:
        state, rate = map(np.array, EXPLICIT[scheme])
        weights = (z * rate[1:] - state[1:]) / state[0]
    else:
        weights = _exponential(scheme[:-1], int(scheme[-1]), theta * z, (1 - theta) * z)
    k = weights.shape[-1]
    companion = np.zeros((*weights.shape, k), complex) + np.eye(k, k=-1)
    companion[..., 0, :] = weights
    return abs(np.linalg.eigvals(companion)).max(axis=-1)


def _exponential(family: str, k: int, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    phi = [np.exp(a)]
    for j in range(k):
        phi.append((phi[j] - 1 / factorial(j)) / a)
    if family == "rl":
        commutator = np.array({2: (0, 0), 3: (-1, 1, 0), 4: (-2, 3, -1, 0)}[k])
        rest = phi[1] * (ADAMS[k] + a * commutator / 12)
    else:
        powers = np.linalg.inv(np.vander(-np.arange(k), increasing=True))
        rest = sum(factorial(j) * phi[j + 1] * powers[j] for j in range(k))
    return phi[0] * np.eye(k)[0] + b * rest


@cache
def _linear_cell() -> Any:
    def rates(t: float, y: Any, p: Any) -> Any:
        return (p.theta * p.z,), ((1 - p.theta) * p.z * y[0],)

    return heartorso.CellModel(
        name="linear",
        rates=rates,
        parameters={"z": -1.0, "theta": 1.0},
        states=("y",),
        rest=(0.0,),
        normalised=True,
        height=1.0,
    )


def is_stable(scheme: str, theta: float, z: float) -> bool:
    """Whether the package's scheme lets a small disturbance die down."""
    try:
        y = heartorso.single_cell(
            _linear_cell(),
            parameters={"z": z, "theta": theta},
            scheme=scheme,
            step_ms=1,
            duration_ms=400,
            stimulus=[],
            initial={"y": 1e-9},
        )["y"]
    except heartorso.ComputationError:
        return False
    return bool(abs(y[-20:]).max() <= abs(y[-120:-100]).max() + 1e-200)


def edge(
    stable: Callable[[float], Any], inside: float, outside: float, halvings: int = 13
) -> float:
    """Where stability ends, by bisection of the logarithm. Infinite if it does not."""
    if stable(outside):
        return np.copysign(np.inf, outside)
    for _ in range(halvings):
        middle = inside * np.sqrt(outside / inside)
        inside, outside = (middle, outside) if stable(middle) else (inside, middle)
    return inside


def reach(scheme: str, theta: float) -> tuple[float, float]:
    """The end of the stable negative axis: by the roots, and as measured."""
    return (
        edge(lambda z: growth(scheme, theta, np.array(z)) <= 1, -0.1, FAR),
        edge(lambda z: is_stable(scheme, theta, z), -0.1, FAR),
    )


def theta_range(scheme: str) -> tuple[float, float]:
    low, high = (edge(lambda theta: is_stable(scheme, theta, FAR), 1, end, 9) for end in (0.4, 4))
    return low, high


def swing(base: int, frequencies: np.ndarray) -> dict[int, np.ndarray]:
    """The largest |y| in 400 steps of deferred correction for λ h = i ω, on each level."""
    turn = sparse.kron(sparse.diags_array(frequencies), [[0, -1], [1, 0]], format="csr")
    levels = heartorso.deferred_correction(
        lambda t, y: turn @ y,
        np.tile([1, 0], len(frequencies)),
        np.arange(401),
        scheme=f"dc5-bdf{base}",
        jacobian=turn,
    ).levels
    return {order: np.hypot(y[:, ::2], y[:, 1::2]).max(axis=0) for order, y in levels.items()}


def draw() -> Figure:
    figure = Figure((12, 10), layout="constrained")
    *exponential, explicit, first, second = figure.subplots(3, 3).flat
    for plot, scheme in zip(
        exponential, ("rl2", "rl3", "rl4", "eab2", "eab3", "eab4"), strict=True
    ):
        _outline(plot, scheme.upper(), 16, {f"θ = {theta}": (scheme, theta) for theta in THETAS})
    _outline(explicit, "Explicit reaction", 3.2, {scheme: (scheme, 0) for scheme in EXPLICIT})
    frequencies = np.geomspace(0.02, 100, 80)
    for base, plot in ((1, first), (2, second)):
        for order, largest in swing(base, frequencies).items():
            plot.semilogx(frequencies, largest, f"C{order - 1}", label=f"Level {order}")
        plot.set(title=f"Deferred correction on BDF{base}", xlabel="Im λh, for Re λh = 0")
        plot.set(ylabel="Largest |y| in 400 steps", ylim=(0, None if base == 2 else 2))
        plot.legend(fontsize="small")
    return figure


def _outline(plot: Any, title: str, width: float, curves: dict[str, tuple[str, float]]) -> None:
    x, y = width * np.linspace(-1, 0.15, 100), width * np.linspace(0.002, 0.55, 50)
    for k, (scheme, theta) in enumerate(curves.values()):
        upper = np.log(growth(scheme, theta, x + 1j * y[:, None]))
        both = x, np.r_[-y[::-1], y], np.r_[upper[::-1], upper]
        plot.contourf(*both, [-np.inf, 0], colors=f"C{k}", alpha=0.12)
        plot.contour(*both, [0], colors=f"C{k}")
    plot.set(title=f"{title}: stable where shaded", xlabel="Re λh", ylabel="Im λh", aspect=1)
    lines = [Line2D([], [], color=f"C{k}") for k in range(len(curves))]
    plot.legend(lines, curves, fontsize="small", loc="upper left")


def main() -> None:
    print("| Scheme | θ for the whole negative axis: the thesis | Measured |\n|---|---|---|")
    for scheme, (low, high) in WHOLE_AXIS.items():
        ours = "{:.2f} to {:.2f}".format(*theta_range(scheme))
        print(f"| {scheme} | {low:.2f} to {high or np.inf} | {ours} |")
    print("\n| Scheme | θ | Least stable λh, by the roots | Measured |\n|---|---|---|---|")
    bounded = [(scheme, theta) for scheme in ("rl3", "rl4") for theta in (0.85, 1.05)]
    for scheme, theta in (*bounded, *((scheme, 0) for scheme in EXPLICIT)):
        by_roots, measured = reach(scheme, theta)
        print(f"| {scheme} | {theta or ''} | {by_roots:.3g} | {measured:.3g} |")
    Path("out-studies").mkdir(exist_ok=True)
    draw().savefig("out-studies/stability_domains.png", dpi=100)


if __name__ == "__main__":
    main()
