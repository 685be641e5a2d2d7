"""The choice of the beat to locate, and of its leads, from a recording."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from heartorso.ecg.beats import BeatGroup, EcgAnalysis, analyse_ecg, cleaning
from heartorso.ecg.signal import Ecg
from heartorso.errors import InputError

WIDE_MS = 110.0
"""A beat that begins in the muscle has a QRS complex at least this long, even from the septum."""

LIMBS, AUGMENTED = {"I", "II", "III"}, {"aVR", "aVL", "aVF"}

MIN_LEADS = 3
"""Fewer leads than this cannot show the three directions in which a wave may run."""


@dataclass(frozen=True, eq=False)
class ChosenBeat:
    """One shape of beat from a recording, with the leads that can be trusted."""

    group: BeatGroup
    number: int
    """The group's number from 1, as `heartorso ecg` gives it."""
    ecg: Ecg
    """The median beat in the trusted leads, without its pacing spike."""
    warnings: list[str]

    @classmethod
    def of(cls, recorded: Ecg, number: int | None = None) -> Self:
        """Take the group of that number, or else the commonest ectopic or paced one."""
        analysis = analyse_ecg(recorded)
        groups, faults = analysis.groups, [fault.message for fault in analysis.faults]
        if independent_count(analysis.trusted_leads) < MIN_LEADS:
            raise InputError(" ".join([_too_few(analysis.trusted_leads), *faults]))
        doubts = list[str]()
        if number is None:
            number, doubts = _ectopic(analysis)
        elif number not in range(1, len(groups) + 1):
            raise InputError(f"The recording has no group {number}. {_listed(analysis)}")
        group = groups[int(number) - 1]
        ecg = group.median.only(analysis.trusted_leads)
        if group.paced:
            samples = cleaning.bridged(ecg.samples, cleaning.find_spikes(ecg.samples)[:, None])
            ecg = Ecg(ecg.time_ms, dict(zip(ecg, samples.T, strict=True)))
        return cls(group, int(number), ecg, [*doubts, *faults, *recorded.notes])

    def leads_among(self, simulated: list[str]) -> list[str]:
        """List the leads to match. Beside I, II and III, the augmented ones would add nothing."""
        shared = [name for name in self.ecg if name in simulated]
        leads = [name for name in shared if name not in AUGMENTED or not set(shared) >= LIMBS]
        if independent_count(leads) < MIN_LEADS:
            raise InputError(
                f"{_too_few(leads)} The recording has {', '.join(self.ecg)}, and the model has "
                f"{', '.join(simulated)}."
            )
        return leads


def independent_count(leads: Sequence[str]) -> int:
    """Count some leads, less the limb leads that follow from two others."""
    return len(leads) - max(len({*leads} & (LIMBS | AUGMENTED)) - 2, 0)


def _ectopic(analysis: EcgAnalysis) -> tuple[int, list[str]]:
    """Return the number of the commonest ectopic or paced group, and any doubts about it."""
    groups, typical = analysis.groups, analysis.typical
    found = [
        number
        for number, group in enumerate(groups, 1)
        if group.paced or (group is not typical and group.qrs_end_ms >= WIDE_MS)
    ]
    if len(found) > 1:
        return found[0], [
            f"The recording has {len(found)} shapes of ectopic or paced beat, and this is the "
            f"origin of group {found[0]} alone. {_listed(analysis)}"
        ]
    if found or analysis.heart_rate_bpm is None:
        return (found or [1])[0], []
    if typical.qrs_end_ms < WIDE_MS:
        raise InputError(
            f"The recording has no ectopic or paced beat of the ventricles. {_listed(analysis)}"
        )
    return groups.index(typical) + 1, [
        "No beat of the recording stands out as ectopic or shows a pacing spike, so its usual "
        "beat was located, which is wide. If that is conducted from the atria, as in a bundle "
        "branch block, the site is no focus."
    ]


def _listed(analysis: EcgAnalysis) -> str:
    shapes = (
        f"group {number} has {described(group)}" for number, group in enumerate(analysis.groups, 1)
    )
    return f"Its {'; '.join(shapes)}. Choose one with --group N (in Python, group=N)."


def described(group: BeatGroup) -> str:
    """Describe a group, as in "3 premature beats with a QRS of 150 ms"."""
    kind = "paced " if group.paced else "premature " * group.premature
    return (
        f"{group.count} {kind}beat{'s' * (group.count > 1)} with a QRS of {group.qrs_end_ms:.0f} ms"
    )


def _too_few(leads: list[str]) -> str:
    return (
        f"Locating a beat takes at least {MIN_LEADS} sound leads, of which two may be limb leads, "
        f"and {independent_count(leads)} can be used."
    )
