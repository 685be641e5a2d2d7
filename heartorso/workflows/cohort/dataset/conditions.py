"""The classes of a data set: each as the settings of a disease, with drawn severity and place."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np

from heartorso.case.tables.places import AtrialLandmark
from heartorso.case.tables.rhythm import ANNULUS
from heartorso.runtime.chance import uniform
from heartorso.workflows.cohort.design.keys import Settings

LESIONS = "scar", "ischaemia"
"""The classes that need matrices of their own, and whose records therefore share their lesions."""

SPEEDS = "tissue.speed_m_per_s", "activation.endocardial_speed_m_per_s"
RATE = "activation.heart_rate_bpm"

BLOCK_PR_MS = 135, 240
"""Disease of a bundle seldom spares the rest of the system, so its PR interval is often long."""

PATHWAY_DELAY_MS = {"lv": (0, 10), "rv": (25, 45)}
"""The ranges around a pathway's usual delay. The sinus wave reaches the right annulus sooner."""

ATRIAL_FOCI = [name for name in get_args(AtrialLandmark) if name not in ("sinus-node", "av-node")]


@dataclass(frozen=True)
class Patient:
    """A healthy person, and the source of the chances that make a disease that person's own."""

    stream: str
    healthy: Settings
    """The person's values of `SPEEDS`."""
    is_strip: bool

    def between(self, name: str, low: float, high: float) -> float:
        """Draw a named number uniformly from a range."""
        return round(low + (high - low) * uniform(self.stream, name), 3)

    def one_of(self, name: str, values: Sequence[Any]) -> Any:
        """Draw one of some values."""
        return values[int(uniform(self.stream, name) * len(values))]

    def slowed(self, least: float) -> Settings:
        """Slow all conduction in the muscle by a factor from `least` to 1."""
        factor = self.between("slowing", least, 1)
        return {
            key: np.multiply(self.healthy[key], factor).round(5).tolist() for key in self.healthy
        }

    def wall_site(self, **fixed: Any) -> Settings:
        """Draw a point of the ventricles, evenly over their area."""
        return {
            "chamber": self.one_of("chamber", ["lv", "rv"]),
            "transmural": self.between("transmural", 0, 1),
            "rotational": self.between("rotational", 0, 1),
            "apicobasal": round(self.between("apicobasal", 0.01, 0.9) ** 0.5, 3),
        } | fixed


def _block(rhythm: str, least_speed: float | None = None) -> Callable[[Patient], Settings]:
    def settings(p: Patient) -> Settings:
        pr = {"activation.pr_ms": p.between("pr", *BLOCK_PR_MS)}
        return {"activation.rhythm": rhythm} | pr | (p.slowed(least_speed) if least_speed else {})

    return settings


def _ectopic(site: Settings) -> Settings:
    return {"activation.rhythm": "paced", "stimulus": [{"site": site}]}


def _premature(p: Patient, site: Any) -> Settings:
    return {"activation.premature": [{"site": site, "every": p.one_of("every", [1, 2, 3, 4, 5])}]}


def _paced(p: Patient) -> Settings:
    around, up = p.between("rotational", 0.7, 0.95), p.between("apicobasal", 0.1, 0.5)
    site = p.wall_site(chamber="rv", transmural=1.0, rotational=around, apicobasal=up)
    if not p.is_strip:
        return _ectopic(site)
    device = {"mode": p.one_of("mode", ["vvi", "ddd"]), "rate_bpm": p.one_of("rate", [60, 70])}
    return {"activation.rhythm": "avb3", "activation.pacemaker": device | {"site": site}}


def _wpw(p: Patient) -> Settings:
    chamber = p.one_of("chamber", ["lv", "lv", "rv"])
    around = p.between("rotational", -0.05, 0.5) % 1
    site = {"chamber": chamber, "rotational": round(around, 3), **ANNULUS}
    pathway = {"site": site, "delay_ms": p.between("delay", *PATHWAY_DELAY_MS[chamber])}
    return {"activation.rhythm": "wpw", "activation.pathways": [pathway]}


def _reentrant(p: Patient, rhythm: str, cycle_ms: tuple[int, int]) -> Settings:
    atrial_ms = p.between("cycle", *cycle_ms)
    conducted_bpm = round(60_000 / atrial_ms / p.one_of("ratio", [2, 3, 4, 4]), 1)
    rate_bpm = conducted_bpm if rhythm == "flutter" else p.between("rate", 60, 140)
    return {"activation.rhythm": rhythm, "activation.atrial_cycle_ms": atrial_ms, RATE: rate_bpm}


def _complete_block(p: Patient) -> Settings:
    is_low = p.one_of("level", [False, True])
    site = p.wall_site(transmural=1.0) if is_low else "his"
    escape = {"site": site, "rate_bpm": p.between("rate", *((28, 40) if is_low else (38, 50)))}
    return {"activation.rhythm": "avb3", "activation.escape": escape, RATE: p.between(RATE, 65, 95)}


CONDITIONS: dict[str, Callable[[Patient], Settings]] = {
    "normal": lambda p: {},
    "lbbb": _block("lbbb", 0.85),
    "rbbb": _block("rbbb", 0.9),
    "rbbb-lafb": _block("rbbb-lafb", 0.9),
    "lafb": _block("lafb"),
    "lpfb": _block("lpfb"),
    "incomplete-rbbb": lambda p: {
        "activation.branches.right_bundle.delay_ms": p.between("delay", 20, 45)
    },
    "avb1": lambda p: {"activation.rhythm": "avb1", "activation.pr_ms": p.between("pr", 205, 300)},
    "avb2-i": lambda p: {"activation.rhythm": "avb2-i", RATE: p.between(RATE, 60, 95)},
    "avb2-ii": lambda p: {
        "activation.rhythm": "avb2-ii",
        "activation.dropped_every": p.one_of("every", [3, 4, 5]),
        RATE: p.between(RATE, 60, 95),
    },
    "avb3": _complete_block,
    "af": lambda p: _reentrant(p, "af", (135, 190)),
    "flutter": lambda p: _reentrant(p, "flutter", (190, 240)),
    "wpw": _wpw,
    "pvc": lambda p: _premature(p, p.wall_site()) if p.is_strip else _ectopic(p.wall_site()),
    "pac": lambda p: _premature(p, p.one_of("focus", ATRIAL_FOCI)),
    "paced": _paced,
    "ikr-block": lambda p: {"tissue.block": {"IKr": p.between("share", 0.2, 0.6)}},
    **dict.fromkeys(LESIONS, lambda p: {}),
}
"""The settings that each class adds to a healthy person's, but for the lesions' own."""


def drawn_lesion(kind: str, stream: str) -> Settings:
    """Draw the table of a lesion in a coronary artery's territory."""
    p = Patient(stream, {}, False)
    lesion = {
        "kind": kind,
        "territory": p.one_of("territory", ["lad", "lad", "rca", "rca", "lcx"]),
        "depth": min(p.between("depth", 0.4, 1.4), 1.0),
    }
    return lesion | ({"severity": p.between("severity", 0.5, 1.3)} if kind == "ischaemia" else {})
