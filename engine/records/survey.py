"""What happened in one bay, from its waveforms alone: no rating, setting or model of the network is needed."""

from engine.records.current_steps import CurrentSteps
from engine.records.disturbance import Disturbance
from engine.records.measuring import Measured
from engine.records.phasors import FRAMES_PER_CYCLE as _CYCLE
from engine.records.voltage_spells import dips, neutral_shifts, swings


def survey(bay: Measured) -> list[Disturbance]:
    if len(bay.t) <= 2 * _CYCLE:
        return []
    found = CurrentSteps(bay).disturbances()
    if not any(own.kind == "fault" for own in found):
        found += neutral_shifts(bay)
    found += swings(bay) or ([] if found or bay.off_frequency else dips(bay))
    return sorted(found, key=lambda own: own.start_s)
