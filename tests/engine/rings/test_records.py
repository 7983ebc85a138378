import json
from dataclasses import replace

from engine.analysis.rings.records import FpiRecords
from engine.reports.phrases import say
from tests.engine.rings.world import advise, build, log, tripped
from tests.support.build import us

SITE = build()
TRIP = tripped(SITE, "F1")
# FPI2 misses, and FPI7 lights wrongly.
HINT = advise(SITE, TRIP, log(SITE, [1, 3, 4, 7]))


def after(faults):
    records = FpiRecords()
    for day in range(faults):
        records.learn(f"incident-{day}", replace(HINT, time_us=us(-86400 * (faults - day))))
    return records


def test_three_mistakes_call_for_maintenance_until_it_is_done():
    assert after(2).needing_maintenance() == {}
    records = after(3)
    found = records.needing_maintenance()
    assert found.keys() == {"FPI2", "FPI7"}
    assert say(found["FPI2"]).startswith("FPI2 stayed dark in 3 of the last 3 faults that passed it.")
    records.forget("FPI2")
    assert records.needing_maintenance().keys() == {"FPI7"}


def test_learning_an_incident_again_replaces_what_it_taught():
    records = after(3)
    assert records.learn("incident-2", replace(HINT, time_us=us(-86400))) == set()
    assert {"FPI2", "FPI7"} <= records.learn("incident-2", advise(SITE, TRIP, log(SITE, [1, 2, 3, 4], silent=["FPI7"])))
    assert records.needing_maintenance() == {}


def test_one_that_often_misses_counts_for_less():
    def beyond_fpi2(records):
        hint = advise(SITE, TRIP, log(SITE, [1]), records=records)
        return next(section.probability for section in hint.sections if section.asset == "C2")

    assert beyond_fpi2(FpiRecords()) < 0.06
    assert beyond_fpi2(after(6)) > 0.25


def test_an_incident_is_no_evidence_for_itself():
    records = FpiRecords()
    records.learn("this", HINT)
    assert advise(SITE, TRIP, log(SITE, [1, 3, 4, 7]), records=records) == HINT


def test_records_survive_a_restart():
    records, restored = after(3), FpiRecords()
    restored.restore(json.loads(json.dumps(records.saved(), sort_keys=True)))
    assert restored.needing_maintenance() == records.needing_maintenance() != {}
    assert restored.rates(SITE.fpis[1], us(0)) == records.rates(SITE.fpis[1], us(0))
