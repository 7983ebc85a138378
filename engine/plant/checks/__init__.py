"""The checks behind the alarms. A new one is a file here and a line below."""

from engine.alarms.types import TimedSettings
from engine.plant.checks.capacitor import CapacitorFailure
from engine.plant.checks.check import Check
from engine.plant.checks.circulating_current import CirculatingCurrent
from engine.plant.checks.clock_skew import ClockSkew
from engine.plant.checks.cooling import CoolingFailure, TripAhead
from engine.plant.checks.ct_spill import CtSpill
from engine.plant.checks.earthing import EarthingNotEffective, EarthLost
from engine.plant.checks.ferroresonance import Ferroresonance
from engine.plant.checks.generator_trips import TripAfterTap, TripForGridFault
from engine.plant.checks.hunting import CapacitorHunting, TapHunting
from engine.plant.checks.load_encroachment import LoadEncroachment
from engine.plant.checks.motors import Overheating, SinglePhasing, Stall, StartDip
from engine.plant.checks.neutral_resistor import NeutralBypassed, NeutralDuty, NeutralOpen
from engine.plant.checks.neutral_shift import NeutralShift
from engine.plant.checks.open_conductor import OpenConductor
from engine.plant.checks.power_factor import PoorPowerFactor
from engine.plant.checks.power_quality import HarmonicOverload, VoltageUnbalance
from engine.plant.checks.reactive_import import ReactiveImport
from engine.plant.checks.silent_stream import SilentStream
from engine.plant.checks.stator import InjectionFailure, StatorEarthFault, StatorInsulation
from engine.plant.checks.taps import CollapseRisk, Overfluxing, TapMismatch
from engine.plant.checks.temperatures import OilTemperature, WindingTemperature
from engine.plant.checks.thermometers import SensorFailure, WtiMismatch
from engine.plant.checks.voltage_band import VoltageBand
from engine.plant.checks.vt_duty import VtDuty
from engine.plant.checks.vt_failure import VtFailure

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
