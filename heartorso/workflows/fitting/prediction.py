"""The leads as a function of a fit's unknowns, with its Jacobian, by the fast forward model."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from heartorso.case import Case
from heartorso.case.person.distribution import learnt
from heartorso.case.person.unknowns import Unknown, settings_of
from heartorso.errors import InputError
from heartorso.forward.model import Solution
from heartorso.pipeline.fast import FastLeads, exact_keys
from heartorso.runtime.arrays import Array

STEP_DEVIATIONS = 0.03
"""The step of a finite difference, as a fraction of the unknown's prior standard deviation."""


class LeadFieldResponse(Protocol):
    """The lead fields on the lattice, as a function of unknowns of the torso and the electrodes."""

    @property
    def unknowns(self) -> list[Unknown]:
        """What the lead fields depend on."""

    def weights(self, changes: Array) -> Array:
        """Return the weights for those changes, with shape (nodes, electrodes)."""

    def slopes(self, changes: Array) -> Array:
        """Return the derivatives of the weights, with shape (nodes, unknowns, electrodes)."""


class Prediction:
    """Some leads of one case, for changes to its physiology and then to its lead fields."""

    def __init__(
        self,
        fast: FastLeads,
        case: Case,
        physiology: Sequence[Unknown],
        leads: Sequence[str],
        response: LeadFieldResponse | None = None,
    ) -> None:
        self.fast, self.case, self.response = fast, case, response
        self.physiology = learnt(physiology, is_patient=case.activation.rhythm != "sinus")
        self.unknowns = self.physiology + learnt(response.unknowns if response else ())
        assert fast.setup.lead_fields
        system, count = fast.setup.lead_fields.system, fast.forward.weights.shape[1]
        self.to_leads = np.array(
            [system.leads[name][1 : 1 + count] for name in leads], np.float32
        ).T
        self._latest: tuple[bytes, Solution] | None = None
        self._cell_columns: dict[int, Array] = {}

    def solution(self, changes: Array) -> Solution:
        """Solve the beat for some changes."""
        own = changes[: len(self.physiology)]
        if not self._latest or self._latest[0] != own.tobytes():
            self._latest = own.tobytes(), self._solve(own)
        return self._latest[1]

    def leads(self, changes: Array, times_ms: Array) -> Array:
        """Return the leads in millivolts, with shape (leads, times)."""
        solution = self.solution(changes)
        return self.fast.potentials(solution, times_ms, self._weights(solution, changes))

    def jacobian(self, changes: Array, times_ms: Array) -> Array:
        """Return the derivatives of the leads, with shape (leads, unknowns, times).

        Those by the cell's parameters take a simulation of the cell each, and change little. They
        are kept from the first call, until `forget_cell`.
        """
        fast, solution = self.fast, self.solution(changes)
        weights = self._weights(solution, changes)
        found = np.empty((weights.shape[1], len(self.unknowns), len(times_ms)))
        known, base = exact_keys(solution), fast.potentials(solution, times_ms, weights)
        if exact := [k for k, unknown in enumerate(self.physiology) if unknown.key in known]:
            keys = [self.physiology[k].key for k in exact]
            found[:, exact] = fast.exact_derivatives(solution, times_ms, weights, keys)
        for k, unknown in ((k, u) for k, u in enumerate(self.physiology) if k not in exact):
            is_cell = unknown.key.startswith("tissue.cell")
            if not (is_cell and k in self._cell_columns):
                moved, step = changes[: len(self.physiology)].copy(), STEP_DEVIATIONS * unknown.sd
                step *= 1 if moved[k] + step < unknown.bounds[1] else -1
                moved[k] += step
                other = self._solve(moved)
                leads = fast.potentials(other, times_ms, self._weights(other, changes))
                self._cell_columns[k] = (leads - base) / step
            found[:, k] = self._cell_columns[k]
        if self.response:
            slopes = self.response.slopes(changes[len(self.physiology) :]) @ self.to_leads
            columns = fast.potentials(solution, times_ms, slopes.reshape(len(slopes), -1))
            found[:, len(self.physiology) :] = columns.reshape(*slopes.shape[1:], -1).swapaxes(0, 1)
        return found

    def forget_cell(self) -> None:
        """Have the next Jacobian find the derivatives by the cell's parameters anew."""
        self._cell_columns.clear()

    def _solve(self, changes: Array) -> Solution:
        solution = self.fast.solve(self.case.updated(settings_of(self.physiology, changes)))
        if solution is None:
            raise InputError(
                "A fit needs a whole heart that is still, with one kind of beat at a rate that it "
                "can follow, and cells that all fire. Remove the motion, any train of stimuli, and "
                "any arrhythmia, pathway or pacemaker."
            )
        return solution

    def _weights(self, solution: Solution, changes: Array) -> Array:
        """Return the weights of the leads. With a response, the speeds must keep their ratio."""
        own, response = changes[len(self.physiology) :], self.response
        return (response.weights(own) if response else solution.weights) @ self.to_leads
