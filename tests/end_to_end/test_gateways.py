import asyncio
import json
import time

from adapters.site_file.reader import read_site
from config.settings import Settings
from service.record import record
from service.replay import replay
from tests.support.build import START_US
from tests.support.gateways import EXAMPLE, Edge, example, metric, neuron
from tests.support.servers import eventually


def test_gateways_reach_the_running_service_and_aliases_outlast_a_restart(servers, site_file):
    site_file.write_text(EXAMPLE.replace("stamps: device", "stamps: device\n    request_rebirth: true"))
    broker = servers.mosquitto()
    service, device = servers.tripwatch(site_file, broker), servers.client(broker)
    edge, now_s, requests = Edge(), round(time.time() - START_US / 1e6), []
    device.mqtt.on_message = lambda _, __, message: requests.append(message.topic)
    device.mqtt.subscribe("spBv1.0/Plant/NCMD/#")

    def send(*sent):
        for topic, body, _ in sent:
            device.publish(topic, body)

    def values():
        events = service.get("/api/v1/events").json()["events"]
        return [event["value"] for event in events if event["signal"] == "PTOC1.Op"][::-1]

    send(edge.send("DDATA", "51-F1", now_s - 9, metric(7, False, now_s - 9)))
    assert eventually(lambda: requests) == ["spBv1.0/Plant/NCMD/edge1"]
    send(edge.born(now_s - 8), edge.send("DBIRTH", "51-F1", now_s - 8, metric("PTOC1/Op", False, now_s - 8, alias=7)))
    send(edge.send("DDATA", "51-F1", now_s - 7, metric(7, True, now_s - 7)))
    send(neuron("t1", "slow", now_s, values={"OilTemp": 715}))
    eventually(lambda: values() == [False, True])
    eventually(lambda: service.get("/api/v1/report").json()["latest"]["T1"]["measured_oti_c"] == 71.5)
    assert service.stop() == 0

    send(edge.send("DDATA", "51-F1", now_s - 6, metric(7, False, now_s - 6)))
    service = servers.tripwatch(site_file, broker)
    eventually(lambda: values() == [False, True, False])


def test_a_recording_holds_the_gateways_topics_and_replays(servers, site_file, tmp_path):
    site_file.write_text(EXAMPLE)
    broker, capture = servers.mosquitto(), tmp_path / "capture.jsonl"
    oil = ("signal: 52a}", "signal: 52a}\n      - {tag: edge1/Oil, device: T1, signal: oti_c}")
    topic, birth, _ = Edge().send("NBIRTH", None, 0, metric("Oil", 64.5, 0))
    servers.client(broker).publish(topic, birth, retain=True)
    settings = Settings(broker=f"mqtt://127.0.0.1:{broker.port}")
    assert asyncio.run(record(settings, capture, 30, 1, read_site(site_file))) == (1, 0)
    assert json.loads(capture.read_text())["topic"] == topic
    with capture.open("rb") as file:
        assert replay(example(*oil), file)["latest"]["T1"]["measured_oti_c"] == 64.5
