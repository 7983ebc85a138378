"""Records reach the running service by upload and by its folder, and `analyse` runs as a user would run it."""

import json

import pytest

from adapters.comtrade.limits import FILE_BYTES, MIB
from tests.support.build import event
from tests.support.records import recording_of, zipped
from tests.support.servers import eventually, http, tripwatch
from tests.support.story import Story, chain, relay, zone

ZONES = (zone("Z1", 40), zone("Z2", 60, 0.3))


def recorder(end):
    trips = [{"channel": f"21-{end} {z} trip", "device": f"21-{end}", "signal": f"{z}.Op"} for z in ("Z1", "Z2")]
    return {"station": f"L1-{end}", "bays": [{"terminal": f"L1-{end}", "reversed": False}], "signals": trips}


@pytest.fixture
def site(tmp_path):
    relays = (relay(f"21-{end}", f"L1-{end}", *ZONES) for end in "AB")
    model = chain(
        *relays, recorders=[recorder("A"), recorder("B")], timing={"event_lateness_s": 0.5, "frame_lateness_s": 0.1}
    )
    (tmp_path / "site.yaml").write_text(model.model_dump_json(by_alias=True, exclude_none=True))
    return model


def upload(service, name, body):
    return http.post(f"{service.url}/api/v1/records", params={"name": name}, content=body, timeout=60)


def incidents(service):
    return service.get("/api/v1/incidents").json()["incidents"]


def alarms_of(service):
    return [alarm for alarm in service.get("/api/v1/alarms").json()["alarms"] if alarm["code"] == "suspect_operation"]


def verdicts_of(service):
    return {o["relay"]: o["verdict"] for incident in incidents(service) for o in incident["operations"]}


def test_a_record_settles_an_undetermined_trip_and_outlasts_a_late_event(servers, site, tmp_path):
    story = Story(site).fault("L2", "BG", 0.5).trip("21-A", "Z1").change(0.09, faults=())
    broker = servers.mosquitto()
    service, device = servers.tripwatch(tmp_path / "site.yaml", broker), servers.client(broker)
    device.play(story.events)
    eventually(lambda: verdicts_of(service) == {"21-A": "undetermined"})
    name = incidents(service)[0]["id"]

    cff = recording_of(story, "L1-A", ["21-A"], clock_s=-6.283).cff()
    assert upload(service, "a.cff", cff).status_code == 201
    eventually(lambda: verdicts_of(service) == {"21-A": "unnecessary_trip"})
    (incident,), (alarm,) = incidents(service), alarms_of(service)
    assert (incident["id"], incident["fault"]["type"]) == (name, "BG")
    assert incident["records"][0]["clock_shift_s"] == pytest.approx(6.283, abs=0.001)
    assert (alarm["code"], alarm["asset"], alarm["incident"]) == ("suspect_operation", "21-A", name)
    assert "L1-A: samples of a.cff" in service.get(f"/api/v1/incidents/{name}/report.html").text

    assert upload(service, "again.zip", zipped({"b.cff": cff})).status_code == 200
    refusal = upload(service, "notes.txt", b"hello")
    assert (refusal.status_code, "not a .cfg, a zip or a .cff" in refusal.json()["detail"]) == (400, True)
    (listed,) = service.get("/api/v1/records", incident=name).json()["records"]
    assert (listed["name"], listed["status"]) == ("a.cff", "added")
    assert (
        upload(service, "back.zip", service.get(f"/api/v1/records/{listed['digest']}/files").content).status_code == 200
    )

    device.play([event("21-A", story.offset_s + 0.2, "Z1.Op", False)])

    def merged_again():
        (latest,) = incidents(service)
        return "records" in latest and any(e["signal"] == "Z1.Op" and not e["value"] for e in latest["events"])

    eventually(merged_again)
    assert verdicts_of(service) == {"21-A": "unnecessary_trip"}
    assert [a["active"] for a in alarms_of(service)] == [True]


@pytest.mark.parametrize("declared", [True, False])
def test_an_upload_that_is_too_large_is_refused_and_the_next_is_taken(servers, site, tmp_path, declared):
    service = servers.tripwatch(tmp_path / "site.yaml", servers.mosquitto())
    headers = {"Content-Length": str(FILE_BYTES + 1)} if declared else {}
    chunks = (bytes(size) for size in [MIB] * (FILE_BYTES // MIB) + [1])
    refusal = http.post(f"{service.url}/api/v1/records", content=chunks, headers=headers, timeout=60)
    assert (refusal.status_code, refusal.json()["detail"]) == (413, "a record may have up to 128 MiB")
    assert upload(service, "a.cff", recording_of(Story(site).change(0), "L1-A", ["21-A"]).cff()).status_code == 201
    assert [record["name"] for record in service.get("/api/v1/records").json()["records"]] == ["a.cff"]


def test_the_folders_records_make_one_incident_and_are_taken_once(servers, site, tmp_path):
    story = Story(site).fault("L1", "AG", 0.4, ohm=5).trip("21-A", "Z1").trip("21-B", "Z1")
    folder = tmp_path / "records"
    (folder / "B").mkdir(parents=True)
    recording_of(story, "L1-A", ["21-A"]).write(folder, "a")
    far = recording_of(story, "L1-B", ["21-B"], clock_s=3.21)
    (folder / "B/B.CFG").write_bytes(far.cfg())
    broker = servers.mosquitto()
    service = servers.tripwatch(tmp_path / "site.yaml", broker, records=folder)
    eventually(lambda: verdicts_of(service) == {"21-A": "correct"})
    name = incidents(service)[0]["id"]

    (folder / "B/B.DAT").write_bytes(far.dat())
    eventually(lambda: verdicts_of(service) == {"21-A": "correct", "21-B": "correct"})
    (incident,) = incidents(service)
    assert (incident["id"], incident["fault"]["method"]) == (name, "two_ended_unsynchronised")
    assert incident["fault"]["distance_km"] == pytest.approx(20, abs=0.5)

    service.stop()
    recording_of(Story(site).change(0), "L1-A", ["21-A"], clock_s=900).write(folder, "quiet")
    service = servers.tripwatch(tmp_path / "site.yaml", broker, records=folder)

    def statuses():
        return {record["name"]: record["status"] for record in service.get("/api/v1/records").json()["records"]}

    eventually(lambda: statuses() == {"a.cfg": "added", "B.CFG": "added", "quiet.cfg": "no_incident"})
    assert incidents(service) == [incident]
    assert (folder / "B/B.DAT").read_bytes() == far.dat()


def test_analyse_reports_what_it_can_and_names_what_it_refuses(site, tmp_path):
    story = Story(site).fault("L1", "BC", 0.4).trip("21-A", "Z1")
    path = recording_of(story, "L1-A", ["21-A"]).write(tmp_path)
    done = tripwatch("analyse", path, "--site", tmp_path / "site.yaml", "--html", tmp_path / "report.html")
    assert done.returncode == 0
    assert "ia = IA" in done.stdout and "21-A: correct" in done.stdout
    page = (tmp_path / "report.html").read_text()
    assert "L1-A: samples of record.cfg" in page and "could not be drawn" not in page

    done = tripwatch("analyse", path, tmp_path / "absent.cfg", "--json")
    assert (done.returncode, done.stderr.strip()) == (1, f"{tmp_path}/absent.cfg: No such file or directory")
    assert json.loads(done.stdout)["incidents"][0]["fault"]["type"] == "BC"
