"""Relays and the settings of their elements."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from config.base import FromText, Id, Model, NotNegative, Polar, Positive, RefersTo, TimeCurve, pair
from config.network import TerminalId


def _encloses(corners: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
    if not sum(r * x_next - x * r_next for (r, x), (r_next, x_next) in pairwise(corners + corners[:1])):
        raise ValueError("an outline is three or more corners, in order, that enclose an area")
    if max(x for _, x in corners) <= -min(x for _, x in corners):
        raise ValueError("draw a reverse zone as if it looked forward, and give it `direction: reverse`")
    return corners


Curve = Literal[
    "definite_time",
    "iec_standard_inverse",
    "iec_very_inverse",
    "iec_extremely_inverse",
    "iec_long_time_inverse",
    "ieee_moderately_inverse",
    "ieee_very_inverse",
    "ieee_extremely_inverse",
    "sel_u1",
    "sel_u2",
    "sel_u3",
    "sel_u4",
    "sel_u5",
    "sel_c5",
    "points",
]
_FIRST_POINT_UP_TO = 5
Direction = Literal["forward", "reverse"]
Breakers = RefersTo(("breaker",))
Outline = Annotated[tuple[Annotated[tuple[float, float], pair("[R, X]")], ...], AfterValidator(_encloses)]
Numbers = tuple[Annotated[int, Field(ge=1)], ...]


class ElementSettings(Model):
    id: Id
    groups: Numbers = Field((), description="The setting groups that it is in; absent: all")
    alarm_only: bool = Field(False, description="Its operation trips nothing")


class LoadBlinder(Model):
    """Cuts out of a zone every impedance with more than this resistance, within this angle of the R axis."""

    resistance_ohm: Positive
    angle_deg: float = Field(gt=0, lt=90)


class Distance(ElementSettings):
    type: Literal["distance"]
    shape: Literal["mho", "quadrilateral", "polygon"]
    reach_ohm: Positive | None = None
    angle_deg: float | None = Field(None, gt=0, le=90)
    delay_s: NotNegative
    k0: Polar | None = None
    re_rl: float | None = Field(None, gt=-1 / 3, description="With xe_xl, in place of k0")
    xe_xl: float | None = Field(None, gt=-1 / 3)
    corners_ohm: Outline | None = Field(None, description="Of a polygon")
    earth_corners_ohm: Outline | None = None
    earth_reach_ohm: Positive | None = Field(None, description="Absent: as reach_ohm")
    earth_delay_s: NotNegative | None = Field(None, description="Absent: as delay_s")
    swing_blocking_s: Positive | None = Field(None, description="For how long a power swing may hold it back")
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
        if self.loops == "phase" and (
            own := [
                name
                for name, value in self
                if name.startswith("earth_") and value is not None and name != "earth_resistive_reach_ohm"
            ]
        ):
            raise ValueError(f"a zone with phase loops only has no {own[0]}")
        needed = {
            "mho": ("reach_ohm", "angle_deg"),
            "quadrilateral": ("reach_ohm", "angle_deg", "resistive_reach_ohm"),
            "polygon": ("corners_ohm",),
        }
        if lacking := [name for name in needed[self.shape] if getattr(self, name) is None]:
            raise ValueError(f"a {self.shape} needs {lacking[0]}")
        if (self.re_rl is None) != (self.xe_xl is None) or (self.k0 is None) == (self.re_rl is None):
            raise ValueError("a zone takes either k0, or re_rl and xe_xl")
        sides, corners = (
            ("resistive_reach_ohm", "earth_resistive_reach_ohm", "tilt_deg"),
            ("corners_ohm", "earth_corners_ohm"),
        )
        of_other_shape = {
            "mho": (*sides, *corners),
            "quadrilateral": ("offset_ohm", "polarising_share", *corners),
            "polygon": ("reach_ohm", "earth_reach_ohm", "offset_ohm", "polarising_share", *sides),
        }
        if misplaced := [name for name in of_other_shape[self.shape] if getattr(self, name)]:
            raise ValueError(f"a {self.shape} has no {misplaced[0]}")
        if self.offset_ohm and self.polarisation != "self":
            raise ValueError("an offset mho is self-polarised")
        return self


class ColdLoad(Model):
    pickup_a: Positive
    off_s: NotNegative = Field(description="How long the breaker must have been open")
    for_s: Positive = Field(description="How long after it closes this pickup holds")


class Overcurrent(ElementSettings):
    type: Literal["overcurrent"]
    quantity: Literal["phase", "earth", "negative_sequence", "neutral"]
    pickup_a: Positive
    direction: Direction | None = None
    polarisation: Literal["zero_sequence", "negative_sequence"] = "zero_sequence"
    angle_deg: float | None = Field(None, description="By which forward current lags; absent: 70, or 45 for phase")
    curve: Curve
    delay_s: NotNegative | None = None
    tms: Positive | None = None
    points: TimeCurve | None = Field(None, description="[times pickup, seconds], for the curve `points`")
    flat_above: float | None = Field(None, gt=1, description="Times pickup; absent: both 20 and 30 are allowed for")
    disc_reset_s: Positive | None = Field(None, description="From full travel, with no current; absent: at once")
    cold_load: ColdLoad | None = None
    in_shots: Numbers = Field((), description="It is armed only in these; 1 is the first trip")
    blocked_by: tuple[Id, ...] = Field((), description="Relays whose pickup holds it back")

    @model_validator(mode="after")
    def _timed(self) -> Self:
        needed, other = ("delay_s", "tms") if self.curve == "definite_time" else ("tms", "delay_s")
        needed = "points" if self.curve == "points" else needed
        if getattr(self, needed) is None or getattr(self, other) is not None:
            raise ValueError(f"the curve {self.curve} takes {needed}, and no {other}")
        if self.points and self.curve != "points":
            raise ValueError(f"the curve {self.curve} takes no points")
        if self.points and not 1 <= self.points[0][0] <= _FIRST_POINT_UP_TO:
            raise ValueError("its points are in times pickup, and not in amperes: the first is between 1 and 5")
        return self


class Differential(ElementSettings):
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


class AlphaPlane(ElementSettings):
    """A line differential that restrains on the ratio of the ends' currents."""

    type: Literal["alpha_plane"]
    quantity: Literal["phase", "earth", "negative_sequence"] = Field("phase", description="Ia, 3I0 or 3I2")
    pickup_a: Positive
    radius: float = Field(6, gt=1)
    blocking_angle_deg: float = Field(195, gt=0, lt=360)
    delay_s: NotNegative = 0


class BusDifferential(ElementSettings):
    type: Literal["bus_differential"]
    pickup_a: Positive
    slope: NotNegative = Field(lt=2)
    bias: Literal["sum", "half_sum", "largest"] | None = Field(None, description="Absent: any is allowed for")
    delay_s: NotNegative = 0


class HighImpedance(Model):
    """A high-impedance scheme's secondary circuit."""

    knee_v: Positive
    ct_resistance_ohm: NotNegative
    lead_resistance_ohm: NotNegative = Field(description="One way")
    stabilising_resistor_ohm: Positive | None = None

    def scaled(self, factors: Mapping[str, float]) -> Self:
        return self


class RestrictedEarthFault(ElementSettings):
    type: Literal["restricted_earth_fault"]
    pickup_a: Positive
    slope: NotNegative = Field(0, lt=2, description="On the larger of the residual and the neutral current")
    delay_s: NotNegative = 0
    high_impedance: HighImpedance | None = Field(None, description="Absent: a low-impedance scheme")
    polarised_by: Literal["neutral", "tertiary"] = "neutral"
    neutral_ct: Literal["winding_side", "busbar_side"] = Field("winding_side", description="Of the earth link")
    cts: Annotated[Literal[4, 5], FromText] = Field(4, description="Five take in a four-wire system's neutral as well")


class Teleprotection(ElementSettings):
    """Trips at once when a local element has picked up and the far end agrees."""

    type: Literal["teleprotection"]
    scheme: Literal["permissive_underreach", "permissive_overreach", "blocking", "directional_earth_comparison"]
    local_element: Id
    remote_relay: Id
    remote_element: Id = Field(description="The element that sends: in a blocking scheme, the reverse one")
    delay_s: NotNegative = Field(0.02, description="The channel's time, or a blocking scheme's wait")
    hold_s: NotNegative = Field(0.05, description="How long the signal outlasts the element that sends it")
    further_relays: tuple[Id, ...] = Field((), description="At a tee's other ends; they send by remote_element too")
    weak_infeed: Literal["echo", "echo_and_trip"] | None = Field(None, description="If it sees no fault behind it")
    reverse_element: Id | None = Field(None, description="The one that stops the echo")
    undervoltage_pu: float = Field(0.7, gt=0, lt=1, description="Below which a weak end trips")

    @model_validator(mode="after")
    def _can_echo(self) -> Self:
        if self.weak_infeed and self.scheme in ("blocking", "permissive_underreach"):
            raise ValueError(f"a {self.scheme} scheme has no weak_infeed")
        return self

    @property
    def remote_relays(self) -> tuple[str, ...]:
        return self.remote_relay, *self.further_relays


class Intertrip(ElementSettings):
    type: Literal["intertrip"]
    sent_by: tuple[Id, ...] = Field(min_length=1, description="The relays whose every trip sends it")
    delay_s: NotNegative = Field(0.02, description="The channel's time")


class Mechanical(ElementSettings):
    type: Literal["mechanical"]
    device: Literal["buchholz", "pressure", "oil_temperature", "winding_temperature"]


class Wattmetric(ElementSettings):
    type: Literal["wattmetric"]
    pickup_a: Positive = Field(description="Of the residual current's part in phase with -V0")
    neutral_shift_pu: float = Field(0.2, gt=0, lt=1, description="Below this it is held back")
    angle_deg: float = Field(0, description="By which that part lags; -90 on an isolated neutral")
    delay_s: NotNegative


class Voltage(ElementSettings):
    type: Literal["undervoltage", "overvoltage"]
    quantity: Literal["phase", "line", "positive_sequence", "neutral_shift"] = "line"
    pickup_pu: Positive = Field(lt=3, description="Of the bus's rated voltage")
    phases: Literal["any", "all"] = "any"
    delay_s: NotNegative


class Frequency(ElementSettings):
    type: Literal["underfrequency", "overfrequency"]
    pickup_hz: float = Field(gt=40, lt=70)
    delay_s: NotNegative


class Rocof(ElementSettings):
    type: Literal["rocof"]
    pickup_hz_per_s: Positive
    sense: Literal["either", "falling", "rising"] = "either"
    window_s: float = Field(0.5, ge=0.1, le=1, description="Over which the rate is taken")
    delay_s: NotNegative = 0


class PoleDiscrepancy(ElementSettings):
    type: Literal["pole_discrepancy"]
    delay_s: Positive


class SwitchOntoFault(ElementSettings):
    type: Literal["switch_onto_fault"]
    pickup_a: Positive
    active_s: Positive = Field(0.5, description="For how long after the breaker closes")


class BreakerFailure(ElementSettings):
    """Watches the breaker of the relay's terminal, from any trip of it."""

    type: Literal["breaker_failure"]
    pickup_a: Positive
    delay_s: Positive


AnyElement = (
    Distance
    | Overcurrent
    | Wattmetric
    | Differential
    | AlphaPlane
    | BusDifferential
    | RestrictedEarthFault
    | Teleprotection
    | Intertrip
    | SwitchOntoFault
    | BreakerFailure
    | PoleDiscrepancy
    | Voltage
    | Frequency
    | Rocof
    | Mechanical
)
Element = Annotated[AnyElement, Field(discriminator="type")]


class Reclose(Model):
    poles: Literal["single", "three"] = Field("three", description="Single: one pole opens for a fault on one phase")
    dead_time_s: Positive = Field(le=25)
    later_dead_times_s: tuple[Annotated[float, Field(gt=0, le=25)], ...] = Field((), description="The last repeats")
    shots: int = Field(1, ge=1)
    reclaim_s: Positive = Field(60, description="How long after a reclosure a trip counts as the next shot")
    after: tuple[Id, ...] | None = Field(None, description="The elements that start it; absent: the undelayed ones")
    breakers: Annotated[tuple[Id, ...], Breakers] = Field(
        (), description="Those it recloses; absent: the first it trips"
    )

    def dead_time_after_s(self, shot: int) -> float:
        """1 is the first trip."""
        return (self.dead_time_s, *self.later_dead_times_s)[:shot][-1]

    def longest_dead_time_s(self, shot: int | None = None) -> float:
        """With the timer's error and the breaker's closing time. With no shot, of them all."""
        return 1.2 * (self.dead_time_after_s(shot) if shot else max((self.dead_time_s, *self.later_dead_times_s))) + 0.3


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
    setting_group: int = Field(1, ge=1, description="The one in force until the relay reports another")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        in_ohms = any(isinstance(element, Distance) for element in self.elements)
        if self.settings_in == "secondary" and not (self.ct_ratio and (self.vt_ratio or not in_ohms)):
            raise ValueError("secondary settings need ct_ratio, and vt_ratio too for ohms")
        if unknown := [name for name in (self.reclose and self.reclose.after) or () if name not in self.element_ids]:
            raise ValueError(f"reclose.after names {unknown[0]!r}, which is none of this relay's elements")
        for group in self.groups or [self.setting_group]:
            own = self.in_group(group).in_force
            schemes = (
                each for each in own if isinstance(each, Teleprotection) and each.local_element in self.element_ids
            )
            if lacking := [each for each in schemes if each.local_element not in {other.id for other in own}]:
                raise ValueError(
                    f"{lacking[0].id} needs {lacking[0].local_element}, which does not trip in group {group}"
                )
        if self.groups and self.setting_group not in self.groups:
            raise ValueError(f"no element lists the group {self.setting_group}: give it `groups`, or set setting_group")
        return self

    @property
    def element_ids(self) -> list[str]:
        return list(dict.fromkeys(element.id for element in self.elements))

    @property
    def groups(self) -> list[int]:
        """Empty for a relay with one set of settings."""
        return sorted({group for element in self.elements for group in element.groups})

    def in_group(self, group: int) -> Self:
        return self if group == self.setting_group else self.model_copy(update={"setting_group": group})

    @property
    def in_force(self) -> list[AnyElement]:
        """The elements of its setting group that trip."""
        group = self.setting_group
        return [each for each in self.elements if group in (each.groups or [group]) and not each.alarm_only]

    def only_alarms(self, element: str, group: int) -> bool:
        return any(
            each.id == element and each.alarm_only and group in (each.groups or [group]) for each in self.elements
        )

    @property
    def partners(self) -> list[str]:
        """The breakers that it trips, and the relays that its schemes listen to."""
        relays = [name for each in self.elements if isinstance(each, Teleprotection) for name in each.remote_relays]
        relays += [name for element in self.elements if isinstance(element, Intertrip) for name in element.sent_by]
        relays += [name for element in self.elements if isinstance(element, Overcurrent) for name in element.blocked_by]
        return [*self.trips, *relays]
