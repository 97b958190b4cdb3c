"""One simulated record as JSON, CSV and WAV, many in a zip, and what is refused."""

import io
import json
import wave
import zipfile

import numpy as np
import pytest
from pytest import approx
from scipy.io import wavfile

from app.engine.monitoring.waveforms.analysis import MOST_SAMPLES
from tests.support.local import submit
from tests.support.vibration import FAN, GEOMETRY, RATE, record

SAMPLES = record(fault="outer_race").round(5)
TIMES = np.arange(len(SAMPLES)) / RATE
PATH = "/v1/assets/A/waveforms"


def table(header, *columns, delimiter=",", comma=False):
    lines = [delimiter.join(f"{cell:.8g}" for cell in row) for row in zip(*columns, strict=True)]
    body = "\n".join(lines)
    return (header + (body.replace(".", ",") if comma else body)).encode()


def wav(samples, rate=RATE):
    wavfile.write(file := io.BytesIO(), rate, samples)
    return file.getvalue()


def wav_of_24_bits():
    with wave.open(file := io.BytesIO(), "wb") as writer:
        writer.setparams((1, 3, RATE, 0, "NONE", ""))
        writer.writeframes((SAMPLES * 2**22).astype("<i4").view("u1").reshape(-1, 4)[:, :3].tobytes())
    return file.getvalue()


def as_json(samples=SAMPLES, **fields):
    return json.dumps({"samples": list(samples)} | fields).encode()


def zipped(files):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return file.getvalue()


@pytest.fixture
def fan(lite):
    lite.plant(FAN)
    return lite


FORMATS = {
    "json": (as_json(np.tile(SAMPLES, 9), rate_hz=RATE), {}),
    "bare": (table("", SAMPLES), {"rate_hz": RATE}),
    "decimal comma": (table("Beschleunigung\n", SAMPLES, comma=True), {"rate_hz": RATE}),
    "times": (table("time,accel\n", TIMES, SAMPLES), {}),
    "no header": (table("", TIMES, SAMPLES), {"rate_hz": RATE}),
    "ms and a title": (
        table("Fan 3\n\nt [ms];a [m/s²]\n", 1000 * TIMES, 9.80665 * SAMPLES, delimiter=";", comma=True),
        {"unit": None},
    ),
    "rounded times": (table("Time (s),x\n", TIMES.round(3), SAMPLES), {"rate_hz": RATE}),
    "an index": (table("n,x,y\n", np.arange(len(TIMES)), 0 * SAMPLES, SAMPLES), {"rate_hz": RATE, "channel": "Y"}),
    "settings and a remark": (
        b"Rate,8192\nx,state\n" + table("", SAMPLES).replace(b"\n", b",ok\n") + b",ok",
        {"rate_hz": RATE},
    ),
    "msec": (table("Time (msec),accel_mg\n", 1000 * TIMES, 1000 * SAMPLES), {"unit": None}),
    "a row of units": (table("time,x\nus,m/s2\n", 1e6 * TIMES, 9.80665 * SAMPLES), {"unit": None, "channel": "x"}),
    "floats": (wav(SAMPLES.astype("f4")), {"full_scale": 1}),
    "16 bits": (wav((SAMPLES * 2**14).astype("i2")), {"full_scale": 2}),
    "24 bits": (wav_of_24_bits(), {"full_scale": 2}),
    "stereo": (wav(np.column_stack([0 * SAMPLES, SAMPLES])), {"channel": 2, "full_scale": 1}),
}


def post(api, content, expect=201, **query):
    query = {name: value for name, value in ({"age": 1, "unit": "g", "rpm": 1800} | query).items() if value is not None}
    return api.post(PATH, content=content, expect=expect, **query)


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_gives_the_same_record(fan, name):
    content, query = FORMATS[name]
    answer = post(fan, content, **query)
    assert answer["waveform"]["features"]["acceleration_rms"] == approx(SAMPLES.std(), rel=0.002)
    assert answer["waveform"]["features"]["velocity_1x"] == approx(1.5, rel=0.03)
    assert answer["warnings"] == []


REFUSED = {
    "no rate": (table("", SAMPLES), {}, "rate_hz: is required"),
    "no unit": (wav(SAMPLES), {"unit": None, "full_scale": 1}, "unit: is required"),
    "volts": (wav(SAMPLES), {"unit": "V", "full_scale": 1}, "acceleration or velocity"),
    "another unit": (table("x (mm/s)\n", SAMPLES), {"rate_hz": RATE}, "the file says mm/s"),
    "no moment": (wav(SAMPLES), {"age": None, "full_scale": 1}, "age: is required"),
    "another rate": (table("t,x\n", TIMES, SAMPLES), {"rate_hz": 12000}, "it is 8,192"),
    "another header": (wav(SAMPLES), {"rate_hz": 12000, "full_scale": 1}, "it is 8,192"),
    "a gap": (table("t,x\n", TIMES + 0.01 * (TIMES > 0.3), SAMPLES), {}, "uneven"),
    "a word": (table("x\n", SAMPLES) + b"\nERR\n1", {"rate_hz": RATE}, "row 4098"),
    "a blank": (table("t,x\n", TIMES, SAMPLES) + b"\n0.5,", {}, "Row 4098 lacks"),
    "two columns": (table("x,y\n", SAMPLES, SAMPLES), {"rate_hz": RATE}, "x or y"),
    "stereo": (FORMATS["stereo"][0], {}, "from 1 to 2"),
    "whole numbers with no scale": (FORMATS["16 bits"][0], {}, "full_scale: is needed"),
    "floats with no scale": (wav(SAMPLES), {}, "full_scale: is needed"),
    "truncated": (FORMATS["16 bits"][0][:-2000], {"full_scale": 2}, "cut short"),
    "cut short": (wav(SAMPLES)[:30], {}, "damaged"),
    "too few": (as_json([1, 2, 3], rate_hz=RATE), {}, "only 3"),
    "nan": (as_json([*SAMPLES, np.nan], rate_hz=RATE), {}, "samples.4096"),
    "null": (as_json([*np.tile(SAMPLES, 9), None], rate_hz=RATE), {}, "samples.36864"),
    "nested": (as_json([[1, 2]] * 300, rate_hz=RATE), {}, "list of numbers"),
    "no samples": (b'{"rate_hz": 1000}', {}, "samples: is required"),
    "a typo": (as_json(rate=RATE, rate_hz=RATE), {}, "rate: is not a known field"),
    "empty": (b"", {}, "empty"),
    "times alone": (table("time,x\n", TIMES).replace(b"\n0", b",\n0"), {}, "no column of samples"),
    "whole times": (table("elapsed_us,x\n", 100 * np.arange(4096), SAMPLES), {"rate_hz": 20000}, "it is 10,000"),
    "displacement": (table("x (um)\n", SAMPLES), {"rate_hz": RATE}, "no acceleration or velocity"),
    "the times": (table("time,x,y\n", TIMES, SAMPLES, SAMPLES), {"channel": 1}, "x or y"),
    "a scale": (table("t,x\n", TIMES, SAMPLES), {"full_scale": 4}, "only for a WAV"),
    "prose": (b"Dear Sir,\nit hums.", {}, "no column of numbers"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_record_that_cannot_be_read_is_refused_with_its_cause(fan, name):
    content, query, words = REFUSED[name]
    assert words in post(fan, content, 422, **query)["detail"]
    assert fan.items("/v1/readings") == []


@pytest.mark.parametrize("kind", ["json", "csv", "wav"])
@pytest.mark.long
def test_too_many_samples_are_refused(fan, kind):
    count = MOST_SAMPLES + 50_000
    content = {
        "json": lambda: b'{"samples": [' + b"1," * count + b"1]}",
        "csv": lambda: b"1\n" * count,
        "wav": lambda: wav(np.zeros(count, "i2")),
    }[kind]()
    assert "4,194,304 samples" in post(fan, content, 413, rate_hz=RATE)["detail"]


def imported(api, files, path="/v1/imports", **query):
    return api.finished(api.post(path, content=zipped(files), expect=202, **query))["result"]


def test_a_zip_goes_by_its_index_and_one_bad_file_fails_no_other(api):
    api.plant(FAN)
    files = {f"round/{day}.wav": wav(record(seed=day).astype("f4")) for day in range(8)}
    index = "file;asset;at;point;rpm\n" + "".join(
        f"{day}.wav;B;0{day + 1}.03.2026 08:30;fan;1797,5\n" for day in range(8)
    )
    index += "last.csv;A;2026-03-09;;\nlost.wav;A;2026-03-10;;\n"
    files |= {"round/index.csv": index, "round/last.csv": FORMATS["times"][0], "notes.txt": "It hums."}
    options = {"type_id": "t", "unit": "g", "rpm": 1800, "date_order": "dmy", "full_scale": 1}
    api.put("/v1/plant", {"time_zone": "Europe/Berlin"})
    assert (imported(api, files, dry_run=True, **options)["accepted"], api.items("/v1/readings")) == (9, [])

    result = imported(api, files, **options)
    assert (result["accepted"], result["assets_created"]) == (9, 1)
    assert [each["detail"].split(":")[0] for each in result["rejected"]] == ["round/lost.wav", "notes.txt"]
    assert api.status()["condition"]["faults"][0]["fault"] == "outer_race"
    kept = api.items("/v1/assets/B/waveforms")
    assert sorted(each["at"][8:16] for each in kept) == [f"0{day}T07:30" for day in (1, 4, 5, 6, 7, 8)]
    assert (kept[0]["point"], kept[0]["rpm"]) == ("fan", 1797.5)
    assert imported(api, files, **options)["duplicates"] == 9


def test_a_zip_with_no_index_goes_by_its_paths_and_its_files(fan):
    assert imported(fan, {"A/fan/2026-03-01T0830.wav": wav(SAMPLES)}, unit="g", full_scale=1)["accepted"] == 1
    fan.put("/v1/plant", {"time_zone": "Europe/Berlin"})
    assert imported(fan, {"A/fan/2026-03-01T0830.wav": wav(SAMPLES)}, unit="g", full_scale=1)["duplicates"] == 1
    files = {"x/2026.03.02.12.06.24": table("", SAMPLES), "b.json": as_json(at="2026-03-03T00:00Z"), "c.csv": "1"}
    result = imported(fan, files, PATH, unit="g", rate_hz=RATE)
    assert (result["accepted"], result["rejected_count"]) == (2, 1)
    assert [each["at"][:19] for each in fan.items("/v1/readings")] == [
        "2026-03-01T08:30:00",
        "2026-03-02T11:06:24",
        "2026-03-03T00:00:00",
    ]
    assert "index.csv" in post(fan, zipped(files), 422)["detail"]


@pytest.mark.parametrize(
    "name", ["SN20190412_2026-03-01T1430", "20260301T2330+0900", "2026-03-01 02.30.00 PM", "20260301143000-1"]
)
def test_the_time_in_a_files_name(fan, name):
    files = {f"{folder}/{name}.wav": wav(SAMPLES) for folder in ("fan", "motor")}
    result = imported(fan, files, PATH, unit="g", full_scale=1, on_conflict="replace")
    assert [each["at"] for each in fan.items("/v1/readings")] == ["2026-03-01T14:30:00Z"]
    assert "same moment and point" in result["rejected"][0]["detail"]


def test_the_pages_take_a_bearing_a_feature_and_a_file(lite):
    lite.plant(FAN | {"bearing": None})
    geometry = {f"bearing/{name}": str(value) for name, value in (GEOMETRY | {"rpm": 1800}).items()}
    assert submit(lite, "/types/t", "settings", feature="outer_race_envelope", **geometry).status_code == 303
    assert lite.get("/v1/asset-types/t")["signal"]["weights"] == {"outer_race_envelope": 1}
    assert '<option value="outer_race_envelope" selected>' in lite.http.get("/types/t").text

    def upload(content, **values):
        return submit(lite, "/assets/A", "waveform", files={"file": content}, unit="g", **{"full_scale": ""} | values)

    assert "Full scale is needed" in upload(FORMATS["16 bits"][0], age="1").text
    assert upload(wav(np.tile(SAMPLES, 40)), age="1", point="<b>fan", full_scale="1").status_code == 303
    page = lite.http.get("/assets/A").text
    assert "Envelope spectrum" in page
    assert "<b>fan" not in page
    assert upload(zipped({"a.json": as_json(age=2, rate_hz=RATE)})).headers["location"].startswith("/import/")
    assert submit(lite, "/assets/A", "bearing", **{"bearing/orders/cage": "0,4"}).status_code == 303
    assert lite.get("/v1/assets/A")["bearing"] == {"orders": {"cage": 0.4}}
