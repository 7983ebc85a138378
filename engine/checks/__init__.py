"""The checks behind the alarms. A new one is a file here and a line below."""

from engine.alarms.check import Check
from engine.alarms.types import AlarmSettings, AlarmType, TimedSettings
from engine.checks.clock_skew import ClockSkew
from engine.checks.load_encroachment import LoadEncroachment
from engine.checks.neutral_shift import NeutralShift
from engine.checks.power_factor import PoorPowerFactor
from engine.checks.silent_stream import SilentStream
from engine.checks.temperatures import OilTemperature, WindingTemperature
from engine.checks.voltage_band import VoltageBand

CHECKS: tuple[type[Check[TimedSettings]], ...] = (
    NeutralShift,
    VoltageBand,
    OilTemperature,
    WindingTemperature,
    PoorPowerFactor,
    LoadEncroachment,
    SilentStream,
    ClockSkew,
)
