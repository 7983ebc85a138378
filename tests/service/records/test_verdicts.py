"""Records give the verdicts that streams give, and what is wrong with a record never becomes blame."""

import numpy as np
import pytest

from config.errors import UserError
from service.records.analysis import analyse
from tests.support.records import recording_of, saturated
from tests.support.story import Story, chain, codes, only, overcurrent, relay, verdicts, zone

ZONES = (zone("Z1", 40), zone("Z2", 60, 0.3))
TRIPS = [{"channel": f"21-A {name} trip", "device": "21-A", "signal": f"{name}.Op"} for name in ("Z1", "Z2")]
STATED = {"station": "L1-A", "bays": [{"terminal": "L1-A", "reversed": False}], "signals": TRIPS}


def site_with(*recorders, **more):
    return chain(relay("21-A", "L1-A", *ZONES, **more), relay("21-B", "L1-B", *ZONES), recorders=list(recorders))


def correct(site, kind="AG"):
    return Story(site).fault("L1", kind, 0.4).trip("21-A", "Z1").trip("21-B", "Z1")


def overreach(site):
    return Story(site).fault("L2", "BG", 0.5).trip("21-A", "Z1").change(0.09, faults=())


def silent(site):
    return Story(site).fault("L1", "BC", 0.4).change(0.6, faults=())


def slow(site):
    return Story(site).fault("L1", "CG", 0.4).trip("21-A", "Z1", 0.2).trip("21-B", "Z1")


def stuck(site):
    return Story(site).fault("L1", "AG", 0.4).trip("21-A", "Z1", breaker_s=None).change(0.5, faults=())


def report_of(tmp_path, site, *recordings):
    paths = [recording.write(tmp_path, f"r{number}") for number, recording in enumerate(recordings)]
    analysis = analyse(paths, site)
    if analysis.refused:
        raise UserError(analysis.refused[0])
    return analysis.report()


def at_a(story, **more):
    return recording_of(story, "L1-A", ["21-A"], **more)


@pytest.mark.parametrize(
    ("plot", "verdict", "alarms"),
    [
        (correct, "correct", set()),
        (overreach, "unnecessary_trip", {("suspect_operation", "21-A")}),
        (silent, "failure_to_trip", {("suspect_operation", "21-A")}),
        (slow, "slow_trip", {("suspect_operation", "21-A")}),
        (stuck, "correct", {("breaker_failure", "CB-L1-A")}),
    ],
)
def test_a_record_gives_the_verdict_that_its_terminals_stream_gives(tmp_path, plot, verdict, alarms):
    story = plot(site_with(STATED))
    recorded, streamed = report_of(tmp_path, story.site, at_a(story)), story.report(measured=["L1-A"])
    assert verdicts(recorded)["21-A"] == verdicts(streamed)["21-A"]
    assert verdicts(recorded)["21-A"].startswith(verdict)
    assert only(recorded)["fault"]["type"] == only(streamed)["fault"]["type"]
    assert codes(recorded) == alarms


@pytest.mark.parametrize(("clock_s", "kind"), [(0, "AG"), (7.3071, "BC"), (-41.002, "CAG"), (8 * 3600 + 2.5, "ABC")])
def test_two_ends_locate_the_fault_whatever_their_clocks_say(tmp_path, clock_s, kind):
    story = Story(site_with()).fault("L1", kind, 0.62, ohm=15 if kind == "AG" else 1).trip("21-A", "Z1", 0.05)
    story.trip("21-B", "Z1", 0.04)
    report = report_of(tmp_path, story.site, at_a(story), recording_of(story, "L1-B", ["21-B"], clock_s, rate_hz=1200))
    fault = only(report)["fault"]
    assert (fault["asset"], fault["type"]) == ("L1", kind)
    assert fault["method"] == ("two_ended_unsynchronised" if clock_s else "two_ended")
    assert fault["distance_km"] == pytest.approx(31, abs=0.5)
    assert report["records"][1]["clock_shift_s"] == pytest.approx(-clock_s, abs=0.002)


def test_faults_of_other_kinds_or_times_are_not_joined(tmp_path):
    site = site_with()
    others = [recording_of(correct(site, kind), "L1-B", clock_s=clock_s) for kind, clock_s in (("BC", 9), ("AG", 400))]
    report = report_of(tmp_path, site, at_a(correct(site)), *others)
    assert [incident["fault"]["type"] for incident in report["incidents"]] == ["AG", "BC", "AG"]
    assert [record["clock_shift_s"] for record in report["records"]] == [0, 0, 0]


def test_ids_in_the_records_names_map_it_without_a_recorders_table(tmp_path):
    story = overreach(site_with())
    report = report_of(tmp_path, story.site, at_a(story))
    assert verdicts(report)["21-A"].startswith("unnecessary_trip")
    assert report["records"][0]["bays"][0]["terminal"] == "L1-A"


def changed(**changes):
    def spoil(recording):
        channels = dict(recording.channels)
        recording.channels |= {name: change(channels) for name, change in changes.items()}

    return spoil


def saturate(recording):
    recording.channels["IA"] = saturated(recording.channels["IA"], recording.time_s, 7)


def clip(recording):
    recording.channels["IA"] = recording.channels["IA"].clip(-2000, 2000)


def secondary(recording):
    recording.revision = 1991
    recording.channels = {name: wave / (1200 if name[0] == "V" else 400) for name, wave in recording.channels.items()}


SPOILED = {
    "one CT reversed": changed(IA=lambda c: -c["IA"]),
    "all CTs reversed": changed(IA=lambda c: -c["IA"], IB=lambda c: -c["IB"], IC=lambda c: -c["IC"]),
    "two CTs crossed": changed(IA=lambda c: c["IB"], IB=lambda c: c["IA"]),
    "CTs one phase along": changed(IA=lambda c: c["IB"], IB=lambda c: c["IC"], IC=lambda c: c["IA"]),
    "one VT reversed": changed(VA=lambda c: -c["VA"]),
    "a VT ratio out by root 3": changed(**{name: lambda c, name=name: c[name] * 3**0.5 for name in ("VA", "VB", "VC")}),
    "a dead CT": changed(IA=lambda c: 0 * c["IA"]),
    "no Ib": lambda recording: recording.channels.pop("IB"),
    "saturation": saturate,
    "clipping": clip,
    "secondary values": secondary,
}


@pytest.mark.parametrize("spoil", SPOILED.values(), ids=SPOILED)
def test_a_spoiled_channel_never_blames_a_sound_relay(tmp_path, spoil):
    story = correct(site_with(STATED | {"bays": [{"terminal": "L1-A"}]}))
    spoil(recording := at_a(story))
    report = report_of(tmp_path, story.site, recording)
    assert verdicts(report)["21-A"] in ("correct", "undetermined")
    assert report["alarms"] == []


def test_the_sound_end_places_a_fault_that_saturated_the_other(tmp_path):
    story = correct(site_with(STATED), "CAG")
    recording = at_a(story)
    recording.channels |= {name: saturated(recording.channels[name], recording.time_s, 8) for name in ("IA", "IC")}
    alone = only(report_of(tmp_path, story.site, recording))["fault"]
    assert alone["distance_km"] == pytest.approx(20, abs=alone["distance_uncertainty_km"])
    both = only(report_of(tmp_path, story.site, recording, recording_of(story, "L1-B", clock_s=9)))["fault"]
    assert (both["type"], both["distance_km"]) == ("CAG", pytest.approx(20, abs=1))


def test_secondary_values_take_the_relays_ratios(tmp_path):
    story = overreach(site_with(STATED, ct_ratio=400, vt_ratio=1200))
    secondary(recording := at_a(story))
    assert verdicts(report_of(tmp_path, story.site, recording))["21-A"].startswith("unnecessary_trip")


def test_reversed_cts_can_be_stated(tmp_path):
    story = correct(site_with(STATED | {"bays": [{"terminal": "L1-A", "reversed": True}]}))
    SPOILED["all CTs reversed"](recording := at_a(story))
    assert verdicts(report_of(tmp_path, story.site, recording)) == {"21-A": "correct"}


@pytest.mark.parametrize("plot", [silent, slow])
@pytest.mark.parametrize("signals", [[], TRIPS[1:]], ids=["no trip channel", "not every element's"])
def test_a_trip_that_is_not_recorded_is_no_failure(tmp_path, plot, signals):
    story = plot(site_with(STATED | {"signals": signals}))
    recording = at_a(story)
    recording.bits = {"21-A Z2 trip": recording.bits["21-A Z1 trip"]} if signals else {}
    report = report_of(tmp_path, story.site, recording)
    assert verdicts(report)["21-A"] == "undetermined"
    assert "Failure" not in only(report)["summary"]
    assert report["alarms"] == []


def test_a_trip_channel_that_is_set_throughout_shows_nothing(tmp_path):
    story = silent(site_with(STATED))
    recording = at_a(story)
    recording.bits["21-A Z1 trip"] = [(0, 9)]
    assert verdicts(report_of(tmp_path, story.site, recording))["21-A"] == "undetermined"


def test_an_operate_bit_known_only_by_name_blames_no_breaker(tmp_path):
    story = Story(site_with()).fault("L2", "AG", 0.5).change(0.4, faults=())
    recording = at_a(story)
    recording.bits = {"UNDERVOLTAGE OP": [(0.55, 0.9)]}
    report = report_of(tmp_path, story.site, recording)
    assert [breaker["result"] for breaker in only(report)["breakers"]] == ["unknown"]
    assert report["alarms"] == []


def test_single_pole_tripping_that_the_site_omits_blames_no_breaker(tmp_path):
    story = Story(site_with(STATED)).fault("L1", "AG", 0.4).trip("21-A", "Z1", poles="A").trip("21-B", "Z1", poles="A")
    report = report_of(tmp_path, story.site, at_a(story))
    assert verdicts(report) == {"21-A": "correct"}
    assert report["alarms"] == []


def test_channels_of_any_name_can_be_stated_and_a_wrong_name_is_refused(tmp_path):
    names = ("u one", "u two", "u three", "first", "second", "third")
    bay = {"terminal": "F", **dict(zip(("va", "vb", "vc", "ia", "ib", "ic"), names, strict=True))} | {
        "terminal": "L1-A"
    }
    signal = {"channel": "K7", "device": "50-A", "signal": "Trip.Op"}
    recorder = {"device": "rec*", "time_zone": "Asia/Kolkata", "bays": [bay], "signals": [signal]}
    site = chain(relay("50-A", "L1-A", overcurrent("I", "phase", 1000, 0)), recorders=[recorder])
    story = Story(site).fault("L1", "BC", 0.2).trip("50-A", "I")
    recording = recording_of(story, "L1-A", clock_s=5.5 * 3600, names=names, station="Anywhere")
    recording.bits = {"K7": [(story.offset_s + 0.03, 9)]}
    report = report_of(tmp_path, site, recording)
    assert verdicts(report) == {"50-A": "correct"}
    assert only(report)["time"][:21] == only(story.report())["time"][:21]
    recording.channels["thrid"] = recording.channels.pop("third")
    with pytest.raises(UserError, match=r"no channel named 'third'.*thrid"):
        report_of(tmp_path, site, recording)


def test_a_record_of_the_last_century_keeps_its_date(tmp_path):
    story = overreach(site_with(STATED))
    recording = at_a(story)
    recording.start_us = int(np.datetime64("1996-02-29T12:00", "us").astype(np.int64))
    report = report_of(tmp_path, story.site, recording)
    incident, (alarm,) = only(report), report["alarms"]
    assert incident["id"].startswith("19960229T120000.5")
    assert alarm["incident"] == incident["id"]
    assert {time[:19] for time in (alarm["raised"], incident["operations"][0]["operated"])} == {"1996-02-29T12:00:00"}
