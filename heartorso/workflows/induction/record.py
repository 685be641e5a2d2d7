"""The outcome of programmed stimulation, and its folder."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

from heartorso.case import Case, Stimulus
from heartorso.results.claims import check_own_folder
from heartorso.results.edits import CHECKSUMS
from heartorso.results.folder import write_folder
from heartorso.results.summary import versioned, write_summary
from heartorso.runtime.context import silent
from heartorso.runtime.lock import locked

FILES = "tachycardia.toml", CHECKSUMS, "induction.json"
"""All files that the folder holds. The last marks it as complete."""

Outcome = Literal["no capture", "no re-entry", "non-sustained", "sustained"]
OUTCOMES = "no capture", "no re-entry", "non-sustained", "sustained"


class Trial(NamedTuple):
    """One series of premature pulses, and what followed it."""

    couplings_ms: tuple[float, ...]
    outcome: Outcome
    beats: int = 0
    """The number of beats that followed the last paced one."""
    cycle_ms: float | None = None
    exit: dict[str, Any] | None = None
    """The point and the name of the sound muscle that the re-entrant wave excited first."""


@dataclass(frozen=True, eq=False)
class Inducibility:
    """Whether and where a tachycardia was induced, as `induce` returns it."""

    summary: dict[str, Any]
    """Each site with its trials and their outcomes, as in induction.json."""
    case: Case | None
    """The case that repeats the first sustained tachycardia under `run`, if there was one."""

    @classmethod
    def of(
        cls,
        heart: Case,
        pulses: Sequence[Stimulus],
        sites: Sequence[dict[str, Any]],
        trials: Sequence[Sequence[Trial]],
        warnings: Sequence[str],
    ) -> Self:
        """Collect the trials of each site. `heart` is the case without any beat."""
        rows, repeats, doubts = [], [], []
        for number, (pulse, site, own) in enumerate(zip(pulses, sites, trials, strict=True)):
            worst = max(own, key=lambda trial: OUTCOMES.index(trial.outcome), default=None)
            outcome = worst.outcome if worst else "no capture"
            rows.append(site | {"outcome": outcome, "trials": [trial._asdict() for trial in own]})
            if worst and outcome == "sustained":
                repeats.append(_repeating(heart, pulse, worst))
            if outcome == "no capture":
                doubts.append(
                    f"Site {number} did not capture, so it was not tested. Raise induction.s1_ms "
                    "or induction.radius_mm."
                )
        summary = {
            "inducible": bool(repeats),
            "protocol": heart.induction.as_dict(),
            "sites": rows,
            "warnings": [*warnings, *doubts],
        }
        return cls(versioned(summary), next(iter(repeats), None))

    @property
    def inducible(self) -> bool:
        """Whether any site started a sustained tachycardia."""
        return bool(self.summary["inducible"])

    def __repr__(self) -> str:
        return f"<Inducibility: {headline(self.summary)}>"

    def save(self, folder: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write induction.json, and tachycardia.toml if one was sustained.

        Args:
            folder: The folder to write.
            overwrite: Whether to replace an outcome that the folder holds.
        """
        folder = Path(folder).expanduser()

        def write(into: Path) -> None:
            if self.case:
                (into / FILES[0]).write_text(self.case.to_toml(folder), encoding="utf-8")
            write_summary(self.summary, into, FILES[-1])

        with locked(folder):
            check_folder(folder, overwrite)
            write_folder(folder, [write], silent, FILES)


def check_folder(folder: Path, overwrite: bool) -> None:
    """Refuse a folder in which any file would be lost, but for an outcome to be replaced."""
    check_own_folder(folder, FILES, "induction", overwrite)


def headline(summary: dict[str, Any]) -> str:
    """Say in one line from how many sites a tachycardia was sustained."""
    outcomes = [site["outcome"] for site in summary["sites"]]
    count, sites = outcomes.count("sustained"), f"{len(outcomes)} site" + "s" * (len(outcomes) > 1)
    if count:
        return f"Sustained tachycardia from {count} of {sites}"
    return f"No sustained tachycardia from {sites}"


def _repeating(heart: Case, pulse: Stimulus, trial: Trial) -> Case:
    """Write a trial out as the stimuli of an ordinary case."""
    protocol, place = heart.induction, pulse.model_dump(exclude_unset=True)
    stimuli = [place | {"period_ms": protocol.s1_ms, "count": protocol.s1_count}]
    time_ms = (protocol.s1_count - 1) * protocol.s1_ms
    for coupling_ms in trial.couplings_ms:
        time_ms += coupling_ms
        stimuli.append(place | {"start_ms": time_ms})
    return heart.updated({"stimulus": stimuli, "time.duration_ms": time_ms + protocol.sustained_ms})
