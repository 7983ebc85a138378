"""The words for every fact. The analysis makes no sentence, and nothing reads one back."""

from collections.abc import Callable
from string import Formatter
from typing import Any

from engine.basics.clock import HOUR_US, MINUTE_US, SECOND_US
from engine.basics.facts import Fact

_PLACES = {
    "a_fault": "a fault",
    "fault_of_type": "{fault_type:article} fault",
    "unknown_phase": "an earth fault of unknown phase",
    "on_network": "{fault} on the network of {bus}",
    "from_terminal": "{fault} {side} {terminal}{outside}",
    "on_asset": "{fault} on {asset}",
    "in_asset": "{fault} in {asset}",
    "on_line": "{fault} on {line}, {km:.1f} km {side} {bus}",
    "at_fraction": "{fault} at {fraction:.2f} of the line from {bus}",
    "external_to": ", external to line {line}",
    "from": "from",
    "beyond": "beyond",
    "behind": "behind",
    "seen_at": "seen at",
    "beyond_bus": "beyond bus",
    "behind_bus": "behind bus",
    # What else a record may show.
    "fault": "a fault",
    "inrush": "magnetising inrush",
    "motor_start": "a motor start or load pick-up",
    "power_swing": "a power swing",
    "voltage_dip": "a voltage dip",
}
_MEASUREMENTS = {
    "named": "{name}",
    "zone": "Zone {number}",
    "element_of": "{element} of {relay}",
    "measured_impedance": "measured {ohm:.1f} ohm at {deg:.0f} degrees in the {loop} loop, against {reach}",
    "reach": "a reach of {ohm:.1f} ohm at {deg:g} degrees",
    "reverse_reach": "a reach of {ohm:.1f} ohm at {deg:g} degrees in reverse",
    "polygon_reach": "a polygon with {reach}",
    "not_armed": ", in shot {shot}, for which it is not armed",
    "for_cold_load": " for cold load",
    "measured_level": "measured a {quantity} of {level:g} {unit}, against a pickup of {pickup:g}",
    "measured_ratio": (
        "measured {spill_a:amperes} of {quantity:hyphens} differential current against a pickup of {pickup_a:amperes},"
        " at a ratio of {ratio:.2f} at {deg:.0f} degrees"
    ),
    "measured_bus_spill": (
        "measured a differential current of {spill_a:amperes} at a bias of {bias_a:amperes}, against a threshold of "
        "{threshold_a:amperes}"
    ),
    "measured_nothing": "measures nothing, and only passes on a contact",
    "saw_or_echoed": "saw it too, or echoed",
    "measured_no_impedance": "measured no current, and so no impedance",
    "measured_current": (
        "measured {current_a:amperes} of {quantity:hyphens} current against a pickup of {pickup_a:amperes}{against}"
    ),
    "against_direction": ", flowing against its {direction} direction",
    "while_blocked": "{measured}, while {relay} was picked up to block it",
    "measured_differential": (
        "measured a differential current of {spill_pu:.2f} pu at a bias of {bias_pu:.2f} pu, against a threshold "
        "of {threshold_pu:.2f} pu"
    ),
    "measured_spill": (
        "measured a spill of {spill_a:amperes}, from {residual_a:amperes} of residual and {beside}, against a "
        "pickup of {pickup_a:amperes}"
    ),
    "in_neutral": "{current_a:amperes} in the neutral",
    "tertiary_current": "the tertiary's current",
    "and_far_end": "{measured}, and {element} of {relay} {did}",
    "saw_it": "saw it too",
    "did_not_see_it": "did not see it",
    "did_not_block": "did not block",
    "should_block": "should have blocked",
    "measured_on_closing": "measured {current_a:amperes} just after closing, against a pickup of {pickup_a:amperes}",
    "measured_long_closed": (
        "measured {current_a:amperes} with the breaker long closed, against a pickup of {pickup_a:amperes}"
    ),
    "measured_through": "measured {current_a:amperes} through {breaker} against a pickup of {pickup_a:amperes}",
    # What an element needs.
    "currents": "currents",
    "currents_and_voltages": "currents and voltages",
    "voltages_and_currents": "voltages and currents",
    "neutral_current": "the neutral current, `in`",
    "neutral_and_line_currents": "the neutral current, `in`, and the winding's line currents",
    "blocking_currents": "the currents of the feeders that block it",
    "currents_at_every_end": "the currents at every terminal of its asset",
    "currents_of_every_bay": "the currents of every bay of its bus",
    "zone_that_balances": "a zone whose load sums to nothing: check the selectors' positions and the CTs",
    "selector_at_rest": "the position of {switch}, which was moving",
    "fast_voltages": "steady voltages, at ten frames a second or more",
    "load_to_show_poles": "enough load to show each pole",
    "lacks_bay": "{asset} joins its bus with no terminal",
    "lacks_matching": "its zone holds more than one transformer",
    "lacks_currents": "no currents are measured at {terminals}",
    "lacks_voltages": "no voltages are measured at {bus}",
    "line_and_base": "a line and base_a",
    "frames_from": "frames from {terminal}",
    "trip_of": "the trip of {breaker}",
    "unjudgeable": "{element} of {relay} cannot be judged: {why}",
    "lacks_base": "a line's differential needs base_a",
    "lacks_ends": "it needs a terminal at every end of its asset",
}
_VERDICTS = {
    "tripped": "{subject} tripped {occasion}.",
    "for_fault": "for {place}",
    "early_for_fault": "{early_s:duration} before its delay was up, for {place}",
    "with_no_fault": "with no fault",
    "without_waiting": "for {place}, without waiting for {rival}",
    "fuse": "fuse {name}",
    "obeyed_settings": "It obeyed its settings, and they are not selective.",
    "follows_from": "{terminal} is not measured: this follows from {head}, if the site file has every branch.",
    "stayed": "{subject} did not trip {occasion}.",
    "without": "with no sign of {what}",
    "frequency_changing": "a fast change of frequency",
    "poles_disagreeing": "a pole discrepancy",
    "intertripped": "by intertrip, {after_s:duration} after {relay}",
    "nobody_sent": "by intertrip, with no trip of {relays} and no fault",
    "not_intertripped": "after {relays} had, and its current flowed on",
    "buchholz_trip": "a Buchholz trip",
    "pressure_trip": "a pressure trip",
    "oil_temperature_trip": "an oil temperature trip",
    "winding_temperature_trip": "a winding temperature trip",
    "mechanical_for_fault": "as {trip}, for {place}",
    "mechanical": "it is {trip}, which phasors cannot show. {check}",
    "check_buchholz": "Sample the gas before the transformer is energised again",
    "check_pressure": "Inspect the tank and sample the oil before the transformer is energised again",
    "check_oil_temperature": "Check the load, the cooling and the thermometer",
    "check_winding_temperature": "Check the load, the cooling and the thermometer's heater circuit",
    "for_disturbance": "for a disturbance elsewhere",
    "it": "It {did}.",
    "operated_after": "It operated {took_s:duration} after the fault began.",
    "tripped_late": (
        "{subject} tripped {took_s:duration} into {place}. {element} should have tripped within "
        "{allowed_s:duration}: it {measured}."
    ),
    "did_not_trip": (
        "{subject} did not trip for {place}. It {measured}. That lasted {lasted_s:duration}, and it should have "
        "tripped within {allowed_s:duration}."
    ),
    "could_not_see": (
        "{relay} could not see {place}. At its nearest, {element} {measured}. The relay is sound; the scheme has a"
        " blind spot."
    ),
    "vouched": "{element} of {relay} tripped {took_s:duration} after its pickup. Nothing was measured, but {sign}.",
    "fpi_lit_beyond": "{fpi} beyond it lit, which takes {fpi_a:.0f} A against its own {pickup_a:.0f} A",
    "unjudged_trip": "{element} of {relay} operated, and this cannot be judged: {why}.",
    "unjudged_silence": "No operation of {relay} is known, and this cannot be judged: {why}.",
    "trip_bit_set": "{element} was set{when}, and this cannot be judged: {why}.",
    "after_inception": " {after_s:duration} after the fault began",
    # What backs a cause.
    "vt_lost": "A voltage at {terminal} was lost.",
    "vt_lost_under_load": "A voltage at {terminal} was lost while {load_a:.0f} A of load flowed on.",
    "pole_open": "Pole {pole} was open to reclose, so the load in the other two was unbalanced.",
    "inrush_decaying": (
        "That was magnetising inrush: it began with the energising and was dying away, at a sound voltage."
    ),
    "inrush_harmonic": "That was magnetising inrush: it held {percent:.0f}% of second harmonic, at a sound voltage.",
    "swung": "The balanced impedance swung smoothly from {from_ohm:.0f} to {to_ohm:.0f} ohm.",
    "balanced_load": "That was balanced load, at {voltage_pu:.2f} pu of voltage.",
    "tertiary_polarising": "It is polarised from the tertiary, which carries current for outside faults too.",
    "zero_sequence_filter": "It does not remove the zero sequence, which flowed on one side only.",
    "neutral_ct_position": "Its neutral CT is on the wrong side of the earth link for a scheme with so many CTs.",
    "sympathetic": "The transformer only returned earth current, equal in all three phases, and fed no fault.",
}
_CTS = {
    "ct_of_phase": "The CT of phase {phase} at {bus} {error}",
    "cts_reversed": "The CTs at {bus} are reversed",
    "cts_read": "The CTs at {bus} read {times:.2f} times the true current",
    "ct_reversed": "is reversed",
    "ct_reads": "reads {times:.2f} times the true current",
    "ct_misses": "misses earth current",
    "ct_saturated": "saturated and showed {share:.0%} of the current",
    "shown_by_load": "{error}, as the load before it showed.",
    "shown_by": "{error}, going by {witness}.",
    "other_side": "the transformer's other side",
    "neutral_and_neighbours": "the neutral and the bus's other CTs",
    "neutral_ct_wrong": "The neutral CT at {bus} {error}, as {through_a:.0f} A through the winding showed.",
    "neutral_ct_on_busbar_side": (
        "The neutral CT at {bus} carried another unit's current: it is on the busbar side of the earth link."
    ),
    "line_ends_added_up": "Under load, the two ends' currents added up instead of cancelling.",
}
_BREAKERS = {
    "breaker_slow": "{breaker} took {took_s:duration} to clear, against {allowed_s:duration} allowed.",
    "breaker_failed": "{breaker} still carried {current_a:amperes} {lasted_s:duration} after {relay} tripped it.",
    "reported_open": "It reported open, so the fault may lie between it and its CT.",
    "dead_zone": (
        "{breaker} opened in time, but its CT carried {current_a:amperes} for another {lasted_s:duration}: the "
        "fault is between the two, and only the far end can clear it."
    ),
    "stayed_picked_up": "{relay} stayed picked up for {lasted_s:duration} after its trip",
    "reported_open_late": "{breaker} reported open only after {took_s:duration}, and {lasted}.",
    "never_reported_open": "{breaker} never reported open, and {lasted}, until {backup} tripped.",
    "wrong_poles": "{breaker} opened all three poles for a fault on one phase, where one should do.",
    "did_not_reclose": "{breaker} did not reclose after its dead time of {dead_time_s:duration}.",
}
_DOUBTS = {
    "needs": "it needs {what}",
    "no_frames": "there are no frames from {terminal}",
    "no_frame_at_trip": "no usable frame from {terminal} shows the moment of the trip",
    "smeared_at_trip": "the frames from {terminal} are missing or smeared around the trip",
    "no_such_element": "the site file has no settings for {element}, and no other element was due",
    "look_alike_unconfirmed": "it looks like {cause:spaces}, but no current stopped after it",
    "near_boundary": "it {measured}, too near the boundary to tell",
    "may_have_echoed": "the fault was on its line but the far end did not see it, so that end may have echoed",
    "before_its_delay": "it came before its delay of {delay_s:duration}, by a wrong clock or a scheme unknown here",
    "current_did_not_stop": "the measured current did not stop after the trip's stamp, so a clock may be wrong",
    "stamp_late": "its stamp is late, but the fault was not seen to last that long",
    "tripped_before": "it had tripped before, and the frames do not show the fault ending in between",
    "reset_unheard_trip": "{element} reset a trip that was never heard, so an event was lost",
    "seems_slow": "it seems to have been slow, and frames are missing from the start of the fault",
    "reports_no_events": "it does not report its events",
    "gateway_doubt": "its gateway may have missed a trip ({doubt})",
    "events_flagged": "its events are flagged as test or invalid",
    "spoke_at_another_time": "it sent a trip or a reset at another time, so an event was lost or its clock is wrong",
    "clock_wrong": "the clock of {terminal} is wrong",
    "opened_unexplained": "{breaker} opened and no relay's event explains it, so an event was lost",
    "ended_as_if_tripped": "the fault left it as if it had tripped, so an event may have been lost",
    "stopped_unexplained": "its current stopped and no event explains it, so events were lost",
    "sender_unheard": "no trip of {relays} is known at that time, and an event may have been lost",
    "intertrip_unheard": "it should have been intertripped, and no current shows whether its breaker opened",
    "fed_by_inverters": "only inverters feed its end, and they give too little negative sequence for it to rely on",
    "swing_blocked": "a power swing came first, and {element} is set to be blocked by one",
    "group_not_described": "it reports setting group {group}, which the site file does not have",
    "group_changing": "its setting group changed at about that time",
    "group_unreported": "it has not reported its setting group, and in another it acted rightly",
    "events_awaited": "late events are still awaited",
    "stopped_too_soon": "the service stopped before late events could arrive",
    "frames_lost": "frames were lost while the service was stopped, cut off or overloaded",
    "site_changed": "the site file has changed since",
    "analysis_failed": "its analysis failed ({error})",
}
_RECORD_DOUBTS = {
    "no_settings": "a verdict needs a site with the relay's settings",
    "fault_not_placed": "the waveforms show a fault that the phasors do not place",
    "looks_otherwise": "the waveforms look like {kind}, and the phasors like a fault",
    "placed_by_guess": "only a guess puts {record} at {terminal}: state it in `recorders`",
    "voltages_off_rating": "the voltages of {record} are {times:.3g} times {bus}'s rating: check `vt_ratio`",
    "not_amperes": "{record} does not give its currents in amperes: state `ct_ratio` in `recorders`",
    "not_primary": "{record} does not give its currents as primary values: state `ct_ratio` in `recorders`",
    "several_voltages": "{record} has several sets of voltages: state {terminal}'s in `recorders`",
    "off_frequency": "the frequency in {record} is too far from nominal for its phasors to be exact",
    "channels_crossed": "the currents of {record} turn the other way from its voltages, so two channels are crossed",
    "lacks_phase": "{record} lacks a phase, or the residual that would give it",
    "voltages_unbalanced": (
        "the voltages of {record} were unbalanced before anything happened, so a channel may be wrong"
    ),
    "load_unbalanced": (
        "the load in {record} was unbalanced before anything happened, so a CT may be reversed or missing"
    ),
    "phases_one_along": "the fault in {record} shows in one phase of the currents and another of the voltages",
    "load_unlike_stream": "the load in {record} is not that of the stream from {terminal}",
    "clock_unconfirmed": "{record} shares no trip or fault start with the live data, so its clock is not confirmed",
    "another_time_zone": "{record} fits only if its clock is in another time zone: state `time_zone` in `recorders`",
    "may_be_another_fault": "the clock of {record} is wrong, and it may be of another fault",
    "current_distorted": "{channel} of {record} shows {kind}, so the true current is an estimate",
    "ends_on_different_clocks": "its ends were recorded on different clocks",
    "ends_out_of_step": (
        "the ends of {asset} were measured on different clocks, and its voltages do not show them in step"
    ),
    "rotation_unconfirmed": (
        "the phases of {asset} turn A-C-B, and its voltages do not confirm its vector group for that rotation"
    ),
    "trips_unwatched": "no digital channel is known to show every trip of {relay}: list them in `recorders`",
    "stray_trip": "the record shows a trip that is not mapped to a relay: list it in `recorders`",
    "trips_guessed": "only their names say that the record's trips are {relay}'s: list them in `recorders`",
    "breaker_guessed": "only their names say that the record's trips went to {breaker}: list them in `recorders`",
    "cts_may_be_reversed": "the CTs of {record} may be reversed: check, and state `reversed` in `recorders`",
    "one_pole_opened": "one pole opened in {record}, and the site has no single-pole `reclose` for {breaker}",
}
_RINGS = {
    # What an FPI showed, and what is made of it.
    "lit": "lit",
    "read_lit": "was read as lit",
    "read_dark": "was read as dark",
    "dark_so_far": "is dark so far",
    "stayed_dark": "stayed dark",
    "not_heard": "has not been heard from",
    "not_read": "has not been read",
    "already_lit": "was already lit, from {age_us:age} before the fault",
    "already_lit_undated": "was already lit, since a time that its clock did not give",
    "did_not_reset": "had been lit for {age_us:age}, and did not reset",
    "lit_at_reclose": "lit just after the reclose, for either the fault or the reclose",
    "read_after_resupply": "was read after its supply came back, which may have reset it",
    "as_current_passed": "as the fault current passed it",
    "as_none_passed": "as no current above its pickup passed it",
    "though_current_passed": "though the fault current passed it",
    "though_none_passed": "though no fault current that it answers to passed it",
    "report_may_be_late": "though the fault current passed it; its report may be late",
    "may_be_false": "which may be a false pickup ({chance:.0%})",
    "may_have_missed": "and may have missed the fault ({chance:.0%})",
    "fault_too_brief": "but the fault was shorter than its pickup delay",
    "earth_only": "as it senses only earth faults",
    "fpi_stuck": "{fpi} has been lit for {lit_us:age}, and should reset after {reset_us:age}.",
    "often_misses": (
        "{fpi} stayed dark in {wrong} of the last {of} faults that passed it. Check its battery and sensor."
    ),
    "often_false": "{fpi} was lit in {wrong} of the last {of} faults that did not pass it. Check its earths and reset.",
    # Notes and cautions.
    "another_feeder": "Another feeder saw a fault at the same time. The plan leaves it alone.",
    "only_the_relay": "No FPI has lit and nothing was measured, so only the relay says that there is a fault.",
    "feeder_live": "The feeder is live, so the fault has passed or has not been cleared.",
    "too_many_cables": "The feeder has over {most} cables, so only the order of its FPIs was weighed.",
    "no_source": "The site gives this feeder no source, so only the order of its FPIs was weighed.",
    "impedance_misfit": "The measured impedance fits no point of the feeder, so it counted for little.",
    "confirm_generator": "Confirm that {generator} at {bus} has tripped before closing.",
    "check_added_load": "Check that the feeder across the open point can carry the added load.",
}
_JOINS = {"sentences": "{each:sentences}", "clauses": "{each:clauses}", "as_stored": "{text}"}
PHRASES = _PLACES | _MEASUREMENTS | _VERDICTS | _CTS | _BREAKERS | _DOUBTS | _RECORD_DOUBTS | _RINGS | _JOINS


def say(fact: Fact) -> str:
    return _Wording().vformat(PHRASES[fact.code], (), fact.values)


def amperes(value: float) -> str:
    return f"{value / 1000:.2f} kA" if value >= 1000 else f"{value:.0f} A"


def milliseconds(seconds: float) -> str:
    return f"{seconds * 1000:.0f} ms" if seconds < 1 else f"{seconds:.2f} s"


def capitalised(text: str) -> str:
    return text[0].upper() + text[1:]


def _age(time_us: int) -> str:
    if time_us >= HOUR_US:
        return f"{time_us / HOUR_US:.1f} h"
    return f"{time_us / MINUTE_US:.0f} min" if time_us >= 2 * MINUTE_US else f"{time_us / SECOND_US:.0f} s"


_FORMS: dict[str, Callable[[Any], str]] = {
    "amperes": amperes,
    "duration": milliseconds,
    "age": _age,
    "article": lambda fault_type: f"{'an' if fault_type[0] == 'A' else 'a'} {fault_type}",
    "hyphens": lambda name: name.replace("_", "-"),
    "spaces": lambda name: name.replace("_", " "),
    "sentences": lambda facts: " ".join(map(say, filter(None, facts))),
    "clauses": lambda facts: ", ".join(map(say, filter(None, facts))),
}


class _Wording(Formatter):
    def format_field(self, value: Any, format_spec: str) -> str:
        if value is None or isinstance(value, Fact):
            return say(value) if value else ""
        return _FORMS[format_spec](value) if format_spec in _FORMS else format(value, format_spec)
