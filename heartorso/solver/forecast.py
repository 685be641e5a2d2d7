"""A forecast of how long the time steps will take, for runs that take minutes or more."""

from heartorso.runtime.environment import thread_count
from heartorso.solver.problem import DiscreteProblem

MIN_SECONDS = 90.0
"""A shorter run is not worth a forecast."""

STEP_S, SCHEME_STEP_S = 4e-5, 5e-4
"""The cost of a step on a tiny mesh, by the kernel and by SciPy. All are for one core of 2023."""

NODE_STEP_S, SCIPY_VARIABLE_STEP_S = 5e-9, 6e-8
"""The cost of a step for each node in the kernel, and for each variable in SciPy."""

IONIC_VARIABLE_MS_S = 2.2e-8
"""The kernel's cost for one variable of an ionic cell over a millisecond."""

FULL_PRECISION_FACTOR = 4.0
"""The kernel is this much slower when it takes every step in double precision."""

TORSO_MS_S = 6e-8
"""The cost of the solves for φ_e, for each unknown and millisecond."""

THREAD_EXPONENT = 0.7


def forecast_s(problem: DiscreteProblem, duration_ms: float) -> float:
    """Estimate the seconds that the steps will take, from rough costs on one processor."""
    stepping, operators, cell = problem.stepping, problem.operators, problem.ionic.cell
    nodes, steps = len(operators.lumped), duration_ms / problem.step_ms
    coupled = operators.conductor if stepping.coupling_ms is not None else None
    shared = TORSO_MS_S * duration_ms * (coupled.size if coupled else 0)
    if stepping.scheme or stepping.kernel == "scipy" or not cell.compiles:
        return shared + steps * (SCHEME_STEP_S + SCIPY_VARIABLE_STEP_S * nodes * len(cell.states))
    of_node = NODE_STEP_S * steps
    if problem.ionic.is_biophysical:
        of_node += IONIC_VARIABLE_MS_S * len(cell.states) * duration_ms
    is_single = stepping.precision != "double" and (cell.normalised or cell.single_precision)
    shared += nodes * of_node * (1 if is_single else FULL_PRECISION_FACTOR)
    return float(steps * STEP_S + shared / thread_count() ** THREAD_EXPONENT)


def with_forecast(stage: str, seconds: float) -> str:
    """Add the time that a stage will take to its name, if that is long."""
    if seconds < MIN_SECONDS:
        return stage
    count, unit = (seconds / 60, "minutes") if seconds < 2 * 3600 else (seconds / 3600, "hours")
    return f"{stage}, for about {float(f'{count:.1g}'):,.0f} {unit}"
