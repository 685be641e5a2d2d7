"""The second half of a simulation: solve the beats, and collect what the probes saw."""

from collections.abc import Sequence
from typing import Any

from heartorso.geometry import Anatomy
from heartorso.pipeline.build import Setup
from heartorso.pipeline.capacity import check_disk
from heartorso.pipeline.fast import FastLeads
from heartorso.pipeline.outputs import Outputs
from heartorso.pipeline.playback import make_room, play, plays
from heartorso.pipeline.rhythm import failure_warnings, protocol_in
from heartorso.pipeline.settings import equations_of
from heartorso.probes.user import UserProbe, attach
from heartorso.results.result import Result
from heartorso.results.summary import summarise_anatomy
from heartorso.runtime.context import RunContext
from heartorso.solver.problem import Problem, Solution
from heartorso.solver.settings import TimeStepping
from heartorso.solver.stimuli import make_sources

TIMED_STAGES = "physiology", "mesh", "grid", "lead_fields", "stepper", "solve"
"""The summary gives a time for each of these, even if the run did without it."""


def solve(
    setup: Setup,
    anatomy: Anatomy,
    probes: Sequence[UserProbe],
    context: RunContext,
    fast: FastLeads | None = None,
) -> Result:
    """Pose the problem, attach the probes, solve the equations, and make the result.

    `anatomy` is the one that the result shows. The setup may hold a private copy of it.
    `fast` may be a forward model that serves the case, which a strip then need not set up again.
    """
    with context.stage("physiology"):
        problem = pose(setup)
    if is_played := plays(setup, problem.protocol) and not probes:
        make_room(setup)
    else:
        check_disk(setup.case, problem, context.checkpointer.folder)
    with context.stage("lead_fields"):
        outputs = Outputs(setup, problem, context)
        attach(probes, outputs.recorder, outputs.mesh)
    with context.stage("solve"):
        if is_played:
            solution = play(fast or FastLeads(setup), outputs, context.progress)
        else:
            solution = equations_of(setup.case).solve(problem, outputs.recorder.probes, context)
    failed = failure_warnings(problem.protocol, is_played)
    warnings = *setup.case.warnings, *anatomy.warnings, *setup.warnings, *solution.warnings, *failed
    return outputs.result(anatomy, _summary(setup, solution, context), warnings)


def pose(setup: Setup) -> Problem:
    """Add the case's sources of current and its time stepping, which serve one run."""
    case, heart, operators = setup.case, setup.heart, setup.operators
    protocol = protocol_in(setup.atria, case)
    sources = make_sources(heart, operators, protocol)
    stepping = TimeStepping.of(case.time, case.solver, case.mesh)
    return Problem(heart, setup.discretisation, operators, setup.ionic, protocol, sources, stepping)


def _summary(setup: Setup, solution: Solution, context: RunContext) -> dict[str, Any]:
    """List what summary.json says of the anatomy, the tissue, the mesh and the solver."""
    heart, operators, movement = setup.heart, setup.operators, setup.movement
    ventricles, lesions, nodes = heart.ventricles, heart.lesions.lesions, len(operators.lumped)
    fractions = heart.lesions.shares(operators.mesh.centres, operators.volumes) if lesions else ()
    return {
        "anatomy": ventricles.memo.cached(
            "sizes", (), lambda: summarise_anatomy(ventricles.anatomy)
        ),
        "tissue": heart.in_effect(),
        "lesions": [
            {"kind": lesion.kind, "share": round(fraction, 4)}
            for lesion, fraction in zip(lesions, fractions, strict=True)
        ],
        "motion": movement and movement.summary | {"poses": len(operators.moving_conductor or [0])},
        "spacing_mm": setup.discretisation.mesh.spacing_mm,
        "heart_nodes": nodes,
        "nodes": operators.conductor.size if operators.conductor else nodes,
        "mass": setup.discretisation.mass,
        **solution.summary,
        "resumed_from_ms": None,
        "seconds": context.seconds
        | {name: context.seconds.get(name, 0.0) for name in TIMED_STAGES},
        "reused": [stage.replace(" ", "_") for stage, reused in context.reused.items() if reused],
    }
