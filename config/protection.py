"""Relays and the settings of their elements."""

from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from config.base import FromText, Id, Model, NotNegative, Polar, Positive, RefersTo
from config.network import TerminalId

Curve = Literal[
    "definite_time",
    "iec_standard_inverse",
    "iec_very_inverse",
    "iec_extremely_inverse",
    "iec_long_time_inverse",
    "ieee_moderately_inverse",
    "ieee_very_inverse",
    "ieee_extremely_inverse",
]
Direction = Literal["forward", "reverse"]
Breakers = RefersTo(("breaker",))


class LoadBlinder(Model):
    """Cuts out of a zone every impedance with more than this resistance, within this angle of the R axis."""

    resistance_ohm: Positive
    angle_deg: float = Field(gt=0, lt=90)


class Distance(Model):
    id: Id
    type: Literal["distance"]
    shape: Literal["mho", "quadrilateral"]
    reach_ohm: Positive
    angle_deg: float = Field(gt=0, le=90)
    delay_s: NotNegative
    k0: Polar
    direction: Direction = "forward"
    loops: Literal["all", "phase", "earth"] = "all"
    polarisation: Literal["self", "cross", "memory"] = "self"
    polarising_share: Positive | None = Field(None, description="Of the healthy phases' voltage; absent: fully cross")
    memory_cycles: Positive = 4
    offset_ohm: NotNegative = Field(0, description="How far a mho reaches behind the relay")
    resistive_reach_ohm: Positive | None = None
    earth_resistive_reach_ohm: Positive | None = Field(None, description="Absent: as resistive_reach_ohm")
    tilt_deg: float = Field(0, gt=-45, lt=45, description="Of a quadrilateral's reactance line; negative droops")
    load_blinder: LoadBlinder | None = None
    min_current_a: NotNegative = 0
    group_compensated: bool = Field(
        False, description="It undoes its transformer's phase shift, and has phase loops only"
    )

    @model_validator(mode="after")
    def _fits_shape(self) -> Self:
        if self.shape == "quadrilateral" and self.resistive_reach_ohm is None:
            raise ValueError("a quadrilateral needs resistive_reach_ohm")
        of_other_shape = {
            "mho": ("resistive_reach_ohm", "earth_resistive_reach_ohm", "tilt_deg"),
            "quadrilateral": ("offset_ohm", "polarising_share"),
        }
        if misplaced := [name for name in of_other_shape[self.shape] if getattr(self, name)]:
            raise ValueError(f"a {self.shape} has no {misplaced[0]}")
        if self.offset_ohm and self.polarisation != "self":
            raise ValueError("an offset mho is self-polarised")
        return self


class Overcurrent(Model):
    id: Id
    type: Literal["overcurrent"]
    quantity: Literal["phase", "earth", "negative_sequence", "neutral"]
    pickup_a: Positive
    direction: Direction | None = None
    polarisation: Literal["zero_sequence", "negative_sequence"] = "zero_sequence"
    angle_deg: float | None = Field(None, description="By which forward current lags; absent: 70, or 45 for phase")
    curve: Curve
    delay_s: NotNegative | None = None
    tms: Positive | None = None
    blocked_by: tuple[Id, ...] = Field((), description="Relays whose pickup holds it back")

    @model_validator(mode="after")
    def _timed(self) -> Self:
        needed, other = ("delay_s", "tms") if self.curve == "definite_time" else ("tms", "delay_s")
        if getattr(self, needed) is None or getattr(self, other) is not None:
            raise ValueError(f"the curve {self.curve} takes {needed}, and no {other}")
        return self


class Differential(Model):
    id: Id
    type: Literal["differential"]
    pickup_pu: Positive
    slope: NotNegative = Field(lt=2)
    base_a: Positive | None = Field(None, description="What 1 pu is on a line; a transformer has its rating")
    second_slope: NotNegative | None = Field(None, lt=3)
    second_slope_from_pu: Positive = 2
    high_set_pu: Positive | None = None
    delay_s: NotNegative = 0
    matched_at: Literal["nominal_tap", "present_tap"] | None = Field(None, description="Absent: either is allowed for")
    removes_zero_sequence: bool = Field(True, description="On a transformer")
    harmonic_block_percent: Positive = Field(15, description="The second harmonic that holds back all but the high set")


class HighImpedance(Model):
    """A high-impedance scheme's secondary circuit."""

    knee_v: Positive
    ct_resistance_ohm: NotNegative
    lead_resistance_ohm: NotNegative = Field(description="One way")
    stabilising_resistor_ohm: Positive | None = None

    def scaled(self, factors: Mapping[str, float]) -> Self:
        return self


class RestrictedEarthFault(Model):
    id: Id
    type: Literal["restricted_earth_fault"]
    pickup_a: Positive
    slope: NotNegative = Field(0, lt=2, description="On the larger of the residual and the neutral current")
    delay_s: NotNegative = 0
    high_impedance: HighImpedance | None = Field(None, description="Absent: a low-impedance scheme")
    polarised_by: Literal["neutral", "tertiary"] = "neutral"
    neutral_ct: Literal["winding_side", "busbar_side"] = Field("winding_side", description="Of the earth link")
    cts: Annotated[Literal[4, 5], FromText] = Field(4, description="Five take in a four-wire system's neutral as well")


class Teleprotection(Model):
    """Trips at once when a local element has picked up and the far end agrees."""

    id: Id
    type: Literal["teleprotection"]
    scheme: Literal["permissive_underreach", "permissive_overreach", "blocking", "directional_earth_comparison"]
    local_element: Id
    remote_relay: Id
    remote_element: Id = Field(description="The element that sends: in a blocking scheme, the reverse one")
    delay_s: NotNegative = Field(0.02, description="The channel's time, or a blocking scheme's wait")
    hold_s: NotNegative = Field(0.05, description="How long the signal outlasts the element that sends it")


class SwitchOntoFault(Model):
    id: Id
    type: Literal["switch_onto_fault"]
    pickup_a: Positive
    active_s: Positive = Field(0.5, description="For how long after the breaker closes")


class BreakerFailure(Model):
    """Watches the breaker of the relay's terminal, from any trip of it."""

    id: Id
    type: Literal["breaker_failure"]
    pickup_a: Positive
    delay_s: Positive


AnyElement = (
    Distance | Overcurrent | Differential | RestrictedEarthFault | Teleprotection | SwitchOntoFault | BreakerFailure
)
Element = Annotated[AnyElement, Field(discriminator="type")]


class Reclose(Model):
    poles: Literal["single", "three"] = Field("three", description="Single: one pole opens for a fault on one phase")
    dead_time_s: Positive = Field(le=25)
    shots: int = Field(1, ge=1)
    after: tuple[Id, ...] | None = Field(None, description="The elements that start it; absent: the undelayed ones")

    @property
    def longest_dead_time_s(self) -> float:
        """With the timer's error and the breaker's closing time."""
        return 1.2 * self.dead_time_s + 0.3


class Relay(Model):
    id: Id
    terminal: TerminalId
    trips: Annotated[tuple[Id, ...], Breakers]
    elements: tuple[Element, ...]
    ct_terminal: Annotated[Id | None, RefersTo(("terminal",))] = Field(
        None, description="For distance elements whose CTs are across the transformer from their VT"
    )
    ct_shift_undone: bool = Field(True, description="Whether it undoes the phase shift between that CT and its VT")
    max_load_mva: Positive | None = Field(None, description="For the audit; absent: a transformer's rating")
    model: str | None = Field(None, max_length=100)
    settings_in: Literal["primary", "secondary"] = "primary"
    ct_ratio: Positive | None = None
    vt_ratio: Positive | None = None
    allowance_s: Positive | None = Field(None, description="Absent: the site's timing.relay_allowance_s")
    tolerance_percent: float = Field(7, gt=0, lt=50, description="Nearer a boundary than this, nothing is proved")
    reports_events: bool = Field(True, description="False: its silence proves nothing")
    reclose: Reclose | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        in_ohms = any(isinstance(element, Distance) for element in self.elements)
        if self.settings_in == "secondary" and not (self.ct_ratio and (self.vt_ratio or not in_ohms)):
            raise ValueError("secondary settings need ct_ratio, and vt_ratio too for ohms")
        if unknown := [name for name in (self.reclose and self.reclose.after) or () if name not in self.element_ids]:
            raise ValueError(f"reclose.after names {unknown[0]!r}, which is none of this relay's elements")
        return self

    @property
    def element_ids(self) -> list[str]:
        return [element.id for element in self.elements]

    @property
    def partners(self) -> list[str]:
        """The breakers that it trips, and the relays that its schemes listen to."""
        relays = [element.remote_relay for element in self.elements if isinstance(element, Teleprotection)]
        relays += [name for element in self.elements if isinstance(element, Overcurrent) for name in element.blocked_by]
        return [*self.trips, *relays]
