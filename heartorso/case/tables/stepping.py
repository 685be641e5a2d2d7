"""The [time] and [solver] tables: how long a run lasts, and how it steps."""

from typing import Literal, Self

from pydantic import model_validator

from heartorso.case.messages import SettingError
from heartorso.case.values import (
    NonNegative,
    Positive,
    Table,
)

USUAL_DURATION_MS = 500.0
"""The length of a recording that holds one healthy beat."""


class Time(Table):
    """The `[time]` table: the length of the run, and its time integration."""

    duration_ms: Positive | Literal["auto"] = "auto"
    """The length of the simulated recording. "auto" lasts at least 500 ms, and
    [until the last beat has repolarised](physiology.md#the-length-of-a-run). The default for a box
    is 500."""
    step_ms: Positive | Literal["auto"] = "auto"
    """The time step. "auto" [chooses it](numerics.md) for stability and accuracy."""
    scheme: str = "auto"
    """The [time integration scheme](numerics.md), such as "sbdf2", "cnab", "gear", "rl3" or
    "dc3-bdf2". "auto" is the compiled explicit scheme, or "rl3" with simplices or degree 2."""

    @model_validator(mode="after")
    def _holds_a_step(self) -> Self:
        if self.step_ms != "auto" and self.step_ms > self.shortest_ms:
            raise SettingError(
                ("step_ms",),
                f" is {self.step_ms:g}, but must not exceed duration_ms, {self.shortest_ms:g}.",
            )
        return self

    @property
    def shortest_ms(self) -> float:
        """The stated duration, or else the least that "auto" gives."""
        return USUAL_DURATION_MS if self.duration_ms == "auto" else self.duration_ms


class Solver(Table):
    """The `[solver]` table: numerical choices that trade speed against accuracy."""

    mass: Literal["corrected", "lumped", "consistent"] = "corrected"
    """The mass matrix. "corrected" is the lumped mass with a
    [correction of the conduction velocity](numerics.md), which "lumped" and "consistent" do not
    have. With "corrected", quadratic elements use the consistent mass, and an adaptive mesh uses
    the mean of the two."""
    coupling_ms: NonNegative | Literal["auto"] = "auto"
    """The time between two solves for the extracellular and torso potential in the bidomain model.
    With 0, they are solved at every time step."""
    precision: Literal["auto", "single", "double"] = "auto"
    """The floating-point precision of the time steps. "auto" is single precision
    [where that is safe](numerics.md). "double" also makes every cell take every step."""
    kernel: Literal["auto", "compiled", "scipy"] = "auto"
    """The implementation of the default scheme's time steps. "auto" is the compiled kernel, unless
    the mass is consistent or the cell model does not compile."""

    @model_validator(mode="after")
    def _kernel_can_do_it(self) -> Self:
        if self.kernel == "compiled" and self.mass == "consistent":
            raise SettingError(
                ("kernel",), ' is "compiled", which cannot step a consistent mass. Use "auto".'
            )
        return self
