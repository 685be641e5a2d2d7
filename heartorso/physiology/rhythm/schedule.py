"""From a case's rhythm and stimuli to its timeline."""

from collections.abc import Sequence
from typing import Any

from heartorso.case import Activation, Stimulus
from heartorso.case.tables.places import is_atrial
from heartorso.errors import InputError
from heartorso.physiology.rhythm import timeline as names
from heartorso.physiology.rhythm.av_node import WENCKEBACH_SLOWING_MS
from heartorso.physiology.rhythm.circuit import AtrialDelays, Circuit
from heartorso.physiology.rhythm.timeline import AV_NODE, SINUS, AtrialWave, Timeline

SETTLING_MS = 4000.0
"""The circuit runs for this long before the run-in, to forget how it was started."""

PATIENCE_MS = 20_000.0
"""A rhythm that gives no beat in this time gives none."""

OVERHANG_MS = 400.0
"""The circuit runs this far past the end, to tell whether the last P wave is conducted."""

ATRIAL_LEAD_SITE = "right-appendage"

USUAL_MS = {AV_NODE: 45.0, names.ATRIAL_LEAD: 25.0, "lv": 85.0, "rv": 55.0}
"""The usual times from the sinus node to the AV node, to a lead, and to each annulus."""


def schedule(
    activation: Activation,
    stimuli: Sequence[Stimulus],
    end_ms: float,
    delays: AtrialDelays | None = None,
) -> Timeline:
    """Follow a rhythm until `end_ms`. Its first beat after the run-in is at `activation.start_ms`.

    Without the `delays` of a heart's own atria, those of a usual heart are taken.
    """
    delays = delays or usual_delays(activation)
    paces_atria = any(is_atrial(stimulus.site) for stimulus in stimuli)
    has_sinus = activation.rhythm != "paced" and bool(activation.cycle_ms or not paces_atria)
    run_in_ms = activation.start_ms + activation.run_in_ms if activation.cycle_ms else 0
    lead_ms = run_in_ms and run_in_ms + SETTLING_MS

    def started(pulses: Sequence[Stimulus], from_ms: float, until_ms: float) -> Circuit:
        circuit = Circuit(activation, delays)
        circuit.start(lead_ms, has_sinus)
        for number, stimulus in enumerate(pulses):
            excite = circuit.excite_atria if is_atrial(stimulus.site) else circuit.excite_ventricles
            for time_ms in stimulus.onsets_ms(until_ms):
                circuit.agenda.at(from_ms + time_ms, excite, f"stimulus[{number}]")
        return circuit

    # The stimuli keep their stated times, so a first pass without them finds time zero.
    first_ms = _first_beat_ms(started((), 0, 0))
    if first_ms is None and not stimuli:
        raise InputError(
            "No beat of this rhythm reaches the ventricles. Give activation.escape a rate_bpm, or "
            "the pacemaker a mode that paces them."
        )
    zero_ms, early_ms = 0.0 if first_ms is None else first_ms - activation.start_ms, 0.0
    if first_ms is None and all(is_atrial(stimulus.site) for stimulus in stimuli):
        # With nothing else to time the ventricles, these fire a PR early, as the sinus node does.
        stated_ms = min(stimulus.start_ms for stimulus in stimuli)
        beat_ms = _first_beat_ms(started(stimuli, -stated_ms, stated_ms + 1))
        zero_ms = early_ms = beat_ms or 0.0

    circuit = started(stimuli, zero_ms - early_ms, end_ms + early_ms)
    circuit.agenda.run(lambda ms: ms >= zero_ms + end_ms)
    failed = sorted(name for name in circuit.failed if name.startswith(("premature", "stimulus")))
    circuit.agenda.run(lambda ms: ms >= zero_ms + end_ms + OVERHANG_MS)
    return _timeline(circuit, zero_ms, end_ms, ventricular_foci(activation, stimuli), failed)


def _first_beat_ms(trial: Circuit) -> float | None:
    """Run a circuit until its first beat after the run-in, and return that beat's time."""
    trial.agenda.run(lambda ms: ms > PATIENCE_MS or any(b.onset_ms >= 0 for b in trial.beats[-1:]))
    return next((beat.onset_ms for beat in trial.beats if beat.onset_ms >= 0), None)


def _timeline(
    circuit: Circuit, zero_ms: float, end_ms: float, foci: dict[str, Stimulus], failed: list[str]
) -> Timeline:
    """Put a circuit's records on the run's clock, and drop what came before the run-in."""
    activation = circuit.activation
    earliest_ms = -(activation.run_in_ms and activation.run_in_ms + (activation.cycle_ms or 0))

    def clock(time_ms: float) -> float:
        return round(float(time_ms - zero_ms), 6) + 0.0

    def moved(wave: AtrialWave) -> AtrialWave:
        return wave._replace(onset_ms=clock(wave.onset_ms))

    beats = [
        beat._replace(onset_ms=clock(beat.onset_ms), cause=beat.cause and moved(beat.cause))
        for beat in circuit.beats
        if clock(beat.onset_ms) >= earliest_ms
    ]
    conducted = {beat.cause for beat in beats}
    spikes = circuit.device.spikes if circuit.device else []
    return Timeline(
        [moved(wave) for wave in circuit.waves if clock(wave.onset_ms) < end_ms],
        [beat for beat in beats if beat.onset_ms < end_ms],
        [spike._replace(time_ms=ms) for spike in spikes if (ms := clock(spike.time_ms)) < end_ms],
        foci,
        frozenset(filter(None, conducted)),
        failed,
    )


def longest_pr_ms(activation: Activation) -> float:
    """Return how long before its QRS complex the first beat's P wave may begin."""
    slowing_ms = WENCKEBACH_SLOWING_MS * (activation.rhythm == "avb2-i")
    tracked_ms = device.delay_ms if (device := activation.pacemaker) and device.tracks else 0
    return max(activation.conducted_pr_ms + slowing_ms, tracked_ms)


def ventricular_foci(activation: Activation, stimuli: Sequence[Stimulus]) -> dict[str, Stimulus]:
    """Give each origin in the ventricles a stimulus at its place, by the origin's name."""
    sites: dict[str, Any] = {
        f"premature[{number}]": focus.site for number, focus in enumerate(activation.premature)
    }
    if activation.escape.site != "his":
        sites[names.ESCAPE] = activation.escape.site
    if (pacemaker := activation.pacemaker) and pacemaker.mode != "aai":
        sites[names.LEAD] = pacemaker.site
        sites |= {names.LV_LEAD: pacemaker.lv_site} if pacemaker.mode == "biventricular" else {}
    foci = {name: Stimulus(site=site) for name, site in sites.items()}
    for number, path in enumerate(activation.pathways_in_effect):
        foci[f"pathways[{number}]"] = Stimulus(site=path.insertion, radius_mm=path.radius_mm)
    foci |= {f"stimulus[{number}]": stimulus for number, stimulus in enumerate(stimuli)}
    return {name: focus for name, focus in foci.items() if not is_atrial(focus.site)}


def atrial_sites(activation: Activation, stimuli: Sequence[Stimulus]) -> dict[str, Any]:
    """Give the site of each origin that may be atrial. A pathway's is its ventricular end."""
    sites: dict[str, Any] = {SINUS: SINUS, AV_NODE: AV_NODE, names.ATRIAL_LEAD: ATRIAL_LEAD_SITE}
    sites |= {f"premature[{k}]": focus.site for k, focus in enumerate(activation.premature)}
    sites |= {f"stimulus[{k}]": stimulus.site for k, stimulus in enumerate(stimuli)}
    pathways = enumerate(activation.pathways_in_effect)
    return sites | {f"pathways[{number}]": pathway.insertion for number, pathway in pathways}


def usual_delays(activation: Activation) -> AtrialDelays:
    """Make the delays of a heart without atria: as from the sinus node to the later of two ends."""
    from_sinus_ms = USUAL_MS | {SINUS: 0.0}
    for number, pathway in enumerate(activation.pathways_in_effect):
        from_sinus_ms[f"pathways[{number}]"] = USUAL_MS[pathway.insertion.chamber]
    return lambda *ends: (
        max(from_sinus_ms.get(end, USUAL_MS[AV_NODE]) for end in ends) * (ends[0] != ends[1])
    )
