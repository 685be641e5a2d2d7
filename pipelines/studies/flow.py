"""Deferred correction on a manufactured Navier-Stokes flow (Berthelin 2022, Tables 8.4 and 8.5).

python pipelines/studies/flow.py

The velocity is t⁶ (-y (1 - x²), x (1 - y²)) and the pressure 2 + x + y, on [-1, 1]². Taylor-Hood
elements of degree 3 and 2 hold both exactly, so a coarse mesh shows the time error alone. The
pressure has no mass, and the walls move as Verwer proposed.
"""

from pathlib import Path
from typing import Any

import numpy as np
import skfem
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter
from scipy import sparse
from skfem.helpers import dot, grad, mul
from skfem.models.general import divergence
from skfem.models.poisson import vector_laplace

import heartorso

PUBLISHED = {
    "8.4": {
        10: (1.2379e-01, 1.1115e-02, 1.6369e-03, 1.8399e-04),
        20: (2.8784e-02, 1.3701e-03, 1.0916e-04, 6.6966e-06),
        40: (6.9676e-03, 1.6978e-04, 6.9857e-06, 2.2407e-07),
        80: (1.7169e-03, 2.1137e-05, 4.4092e-07, 7.2333e-09),
    },
    "8.5": {
        10: (1.0144e-01, 1.0758e-02, 2.0050e-03, 4.1489e-04),
        20: (2.6250e-02, 1.4712e-03, 1.5902e-04, 2.7712e-05),
        40: (6.6630e-03, 1.9047e-04, 1.0940e-05, 1.6087e-06),
        80: (1.6795e-03, 2.4218e-05, 7.1608e-07, 8.8454e-08),
    },
}


@skfem.BilinearForm
def inertia(u: Any, v: Any, _: Any) -> Any:
    return dot(u, v)


@skfem.LinearForm
def convection(v: Any, w: Any) -> Any:
    return dot(mul(grad(w.u), w.u), v)


@skfem.BilinearForm
def convection_slope(u: Any, v: Any, w: Any) -> Any:
    return dot(mul(grad(w.u), u) + mul(grad(u), w.u), v)


def swirl(x: np.ndarray) -> np.ndarray:
    return np.array([-x[1] * (1 - x[0] ** 2), x[0] * (1 - x[1] ** 2)])


class Flow:
    """The unknowns are the velocity, and then the pressure, whose first value is held."""

    def __init__(self, refinements: int = 2) -> None:
        line = np.linspace(-1, 1, 2**refinements + 1)
        element = skfem.ElementVector(skfem.ElementTriP3())
        self.basis = basis = skfem.Basis(skfem.MeshTri.init_tensor(line, line), element, intorder=8)
        pressure_basis = basis.with_element(skfem.ElementTriP2())
        self.inertia, viscosity = inertia.assemble(basis), vector_laplace.assemble(basis)
        outflow = divergence.assemble(basis, pressure_basis)
        held = sparse.diags_array(1.0 * (np.arange(pressure_basis.N) == 0))
        blocks = [[-viscosity, outflow.T], [outflow - held @ outflow, -held]]
        self.stokes = sparse.block_array(blocks, format="csr")
        self.mass = sparse.block_diag([self.inertia, 0 * held], format="csr")
        self.no_pressure, self.empty = np.zeros(pressure_basis.N), 0 * held
        self.shape = basis.project(swirl)
        self.pressure = pressure_basis.project(lambda x: 2 + x[0] + x[1])
        # The force that makes the solution: a term for each power of t.
        self.forces = {
            0: self.inertia @ basis.project(lambda x: 1 + 0 * x),
            5: 6 * self.inertia @ self.shape,
            6: self.inertia @ basis.project(lambda x: np.array([-2 * x[1], 2 * x[0]])),
            12: convection.assemble(basis, u=self.shape),
        }

    def exact(self, t: float) -> np.ndarray:
        return np.r_[t**6 * self.shape, self.pressure]

    def rate(self, t: float, state: np.ndarray) -> np.ndarray:
        force = sum(t**power * term for power, term in self.forces.items())
        force -= convection.assemble(self.basis, u=state[: self.basis.N])
        return self.stokes @ state + np.r_[force, self.no_pressure]

    def jacobian(self, t: float, state: np.ndarray) -> Any:
        slope = convection_slope.assemble(self.basis, u=state[: self.basis.N])
        return self.stokes - sparse.block_diag([slope, self.empty])

    def errors(self, table: str, n: int) -> list[float]:
        """The largest L² error of the velocity, on each level from 2 to 5."""
        pattern = [1] if table == "8.4" else [0.4, 1.6]
        times = np.cumsum(np.r_[0, 1, 1, 1, 1, np.resize(pattern, n - 3)]) / n
        walls = self.basis.get_dofs().all()
        solution = heartorso.deferred_correction(
            self.rate,
            self.exact(0),
            times,
            scheme="dc5-bdf2",
            mass=self.mass,
            jacobian=self.jacobian,
            boundary=(walls, lambda t: 6 * t**5 * self.shape[walls]),
            starting=[self.exact(t) for t in times[1:4]],
        )
        errors = (u - [self.exact(t) for t in times] for u in solution.levels.values())
        return [np.sqrt((e * (e @ self.mass)).sum(axis=1).max()) for e in errors]


def main() -> None:
    figure = Figure((9, 4.2), layout="constrained")
    print("The thesis / ours\n\n| Table | Steps | BDF2 | DC3 | DC4 | DC5 |\n" + "|---" * 6 + "|")
    for plot, (table, rows) in zip(
        figure.subplots(1, 2, sharey=True), PUBLISHED.items(), strict=True
    ):
        # At alternating steps, DC5's error depends on the mesh, which the thesis refines too.
        ours = {n: Flow(3 if table == "8.5" and n > 20 else 2).errors(table, n) for n in rows}
        for n in rows:
            cells = (f"{a:.4e} / {b:.4e}" for a, b in zip(rows[n], ours[n], strict=True))
            print(f"| {table} | {n} | " + " | ".join(cells) + " |")
        plot.loglog(list(rows), list(ours.values()), label=["BDF2", "DC3", "DC4", "DC5"])
        plot.set_prop_cycle(None)
        plot.loglog(list(rows), list(rows.values()), "o")
        kind = "equal" if table == "8.4" else "alternating"
        plot.set(title=f"Table {table}", xlabel=f"Steps ({kind})")
        plot.set_xticks(list(rows), map(str, rows))
        plot.xaxis.set_minor_formatter(NullFormatter())
        plot.legend()
    figure.supylabel("Error of the velocity (lines: ours; dots: the thesis)", fontsize="medium")
    Path("out-studies").mkdir(exist_ok=True)
    figure.savefig("out-studies/flow.png", dpi=130)


if __name__ == "__main__":
    main()
