"""What Telegraf sends means the same however it is batched."""

import gzip
import json
from itertools import permutations

import pytest

from tests.support.services import case_file
from tests.support.types import LASER

CASE = json.loads(case_file("10-telegraf-lone-fields.json").read_text())
START = 1_770_000_000


def metric(seconds=0, asset="A", tags=None, **fields):
    return {"name": "opcua", "tags": tags or {"asset_id": asset}, "fields": fields, "timestamp": START + seconds}


def send(api, *metrics, **options):
    return api.post("/v1/telegraf", {"metrics": list(metrics)}, expect=200, **options)


def outcome(api, asset):
    readings = sorted(api.items("/v1/readings", asset_id=asset), key=lambda each: each["at"])
    return [(each["value"], each["values"]) for each in readings], api.get(f"/v1/assets/{asset}")["signal"]


def test_a_temperature_that_comes_alone_is_not_the_signal(lite):
    answer = [lite.call(step["method"], step["path"], step.get("body")) for step in CASE][-1]
    assert answer["action"] == "run"
    assert outcome(lite, "TG-4") == (
        [(None, {"vib": 2.0}), (None, {"temp": 61.0}), (None, {"temp": 61.2})],
        {"sensor": "vib"},
    )


@pytest.mark.parametrize(
    ("sent", "signal"),
    [
        ([(0, "vib", 2), (60, "temp", 61), (120, "vib", 2.1)], {"sensor": "vib"}),
        ([(0, "temp", 61), (60, "vib", 2), (120, "vib", 2.1)], None),
        ([(0, "amps", 3), (1, "vib", 2), (120, "vib", 2.1)], None),
        ([(0, "vib", 2), (0, "temp", 61), (120, "vib", 2.1)], None),
        ([(0, "vib", 2), (90_000, "amps", 3), (90_000, "vib", 2.1)], {"sensor": "vib"}),
    ],
)
def test_neither_batches_nor_their_order_matter(api, sent, signal):
    api.put("/v1/asset-types/t", LASER)
    assert not send(api, *(metric(at, **{name: value}) for at, name, value in sent), type_id="t")["rejected"]
    assert outcome(api, "A")[1] == signal
    for index, order in enumerate(permutations(sent)):
        for at, name, value in order:
            assert not send(api, metric(at, f"B{index}", **{name: value}), type_id="t")["rejected"]
        assert outcome(api, f"B{index}") == outcome(api, "A")


def test_a_sender_of_one_field_gives_the_value(lite):
    lite.plant(LASER)
    send(lite, metric(vib=2))
    send(lite, metric(60, vib=2.5))
    assert outcome(lite, "A") == ([(2, None), (2.5, None)], None)


def test_the_sensor_that_the_plant_names_stands(lite):
    lite.plant(LASER, signal={"sensor": "vib"})
    send(lite, metric(amps=3), metric(90_000, vib=2), metric(90_001, amps=9))
    assert outcome(lite, "A")[1] == {"sensor": "vib"}
    assert [each["flag"] is None for each in lite.items("/v1/readings")] == [False, True, False]


def test_an_asset_whose_sensors_were_imported_has_no_lone_field(lite):
    lite.plant(LASER)
    lite.upload("asset,at,vib,temp\nA,2026-01-01T00:00:00Z,2,60\n")
    send(lite, metric(temp=61))
    assert outcome(lite, "A") == ([(None, {"vib": 2, "temp": 60}), (None, {"temp": 61})], None)


def test_a_disk_is_not_made_an_asset(lite):
    lite.plant(LASER)
    result = send(lite, metric(tags={"device": "sda1"}, used=5), metric(tags={"device": "A"}, vib=1), type_id="t")
    assert (result["accepted"], [each["id"] for each in lite.items("/v1/assets")]) == (1, ["A"])


def test_samples_in_one_second_name_both_cures(lite):
    lite.plant(LASER)
    assert "json_timestamp_units" in send(lite, metric(vib=1), metric(vib=2))["rejected"][0]["detail"]
    assert not send(lite, metric(vib=2), on_conflict="replace")["rejected"]
    assert outcome(lite, "A")[0] == [(2, None)]


@pytest.mark.parametrize(
    ("codes", "good", "bad"),
    [
        (None, [0, 192, "Good"], [0x80000000, "0x80000000", 0x40000000, "Bad"]),
        ("opc_ua", [0, 0x002F0000], [0x80000000, "0x800A0000", 0x40000000, -(2**31)]),
        ("opc_da", [192, 216, "0xC0"], [0, "0", 24, 64]),
        ("sparkplug", [192], [0, 500]),
    ],
)
def test_the_sender_says_whose_quality_codes_it_means(lite, codes, good, bad):
    lite.plant(LASER)
    metrics = [metric(index, vib=1, quality=flag) for index, flag in enumerate([*good, *bad])]
    rejected = send(lite, *metrics, **({"quality": codes} if codes else {}))["rejected"]
    assert [each["index"] for each in rejected] == list(range(len(good), len(metrics)))


@pytest.mark.parametrize("tiny", [b"{}", b"0"])
def test_too_many_metrics_are_refused_and_store_nothing(lite, tiny):
    lite.put("/v1/asset-types/t", LASER)
    body = b'{"metrics": [' + json.dumps(metric(vib=1)).encode() + (b"," + tiny) * 4_000_000 + b"]}"
    lite.post(
        "/v1/telegraf", content=gzip.compress(body), headers={"Content-Encoding": "gzip"}, type_id="t", expect=413
    )
    assert lite.items("/v1/assets") == []


def test_a_value_is_the_signal_and_the_fields_beside_it_are_kept(lite):
    lite.plant({"time_unit": "day", "signal": {"threshold": 7.1}})
    send(lite, metric(value=2.0, temp=120))
    assert outcome(lite, "A") == ([(None, {"opcua": 2.0, "temp": 120})], {"sensor": "opcua"})


def test_a_quality_of_0_is_bad_from_an_asset_that_has_sent_192(api):
    api.plant({"time_unit": "day"}, "A", "B")
    send(api, metric(value=2.0, quality=192))
    assert [
        each["index"] for each in send(api, *(metric(60, each, value=0.0, quality=0) for each in "AB"))["rejected"]
    ] == [0]
