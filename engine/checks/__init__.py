"""The checks behind the alarms. A new one is a file here and a line below."""

from engine.alarms.check import Check
from engine.alarms.types import TimedSettings
from engine.checks.capacitor import CapacitorFailure
from engine.checks.circulating_current import CirculatingCurrent
from engine.checks.clock_skew import ClockSkew
from engine.checks.cooling import CoolingFailure, TripAhead
from engine.checks.ct_spill import CtSpill
from engine.checks.earthing import EarthingNotEffective, EarthLost
from engine.checks.ferroresonance import Ferroresonance
from engine.checks.generator_trips import TripAfterTap, TripForGridFault
from engine.checks.hunting import CapacitorHunting, TapHunting
from engine.checks.load_encroachment import LoadEncroachment
from engine.checks.motors import Overheating, SinglePhasing, Stall, StartDip
from engine.checks.neutral_resistor import NeutralBypassed, NeutralDuty, NeutralOpen
from engine.checks.neutral_shift import NeutralShift
from engine.checks.open_conductor import OpenConductor
from engine.checks.power_factor import PoorPowerFactor
from engine.checks.power_quality import HarmonicOverload, VoltageUnbalance
from engine.checks.reactive_import import ReactiveImport
from engine.checks.silent_stream import SilentStream
from engine.checks.stator import InjectionFailure, StatorEarthFault, StatorInsulation
from engine.checks.taps import CollapseRisk, Overfluxing, TapMismatch
from engine.checks.temperatures import OilTemperature, WindingTemperature
from engine.checks.thermometers import SensorFailure, WtiMismatch
from engine.checks.voltage_band import VoltageBand
from engine.checks.vt_duty import VtDuty
from engine.checks.vt_failure import VtFailure

CHECKS: tuple[type[Check[TimedSettings]], ...] = (
    *(NeutralShift, VtFailure, Ferroresonance, OpenConductor),
    *(NeutralOpen, NeutralBypassed, NeutralDuty, EarthLost, EarthingNotEffective, VtDuty),
    *(OilTemperature, WindingTemperature, CoolingFailure, TripAhead, WtiMismatch, SensorFailure),
    *(VoltageBand, PoorPowerFactor, ReactiveImport, CirculatingCurrent, TapMismatch, CollapseRisk, Overfluxing),
    *(CtSpill, TapHunting, CapacitorFailure, CapacitorHunting),
    *(VoltageUnbalance, HarmonicOverload),
    *(StatorEarthFault, StatorInsulation, InjectionFailure, TripForGridFault, TripAfterTap),
    *(Stall, SinglePhasing, Overheating, StartDip),
    *(LoadEncroachment, SilentStream, ClockSkew),
)
