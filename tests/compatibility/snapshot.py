"""Writes the copy of a database that later releases are held to: `python -m tests.compatibility.snapshot`.

Run it when a release changes the schema. It never overwrites a copy.
"""

import base64
import json
import tempfile
from datetime import timedelta
from pathlib import Path

from sqlalchemy import MetaData, text

from app import clock
from app.access import passwords, sign_ins
from app.dashboard import sent_forms
from app.jobs import queue, task_rows
from app.notices.mail.mailer import Mailer
from app.spares.reorder import review_parts
from tests.support.client import ago
from tests.support.local import LocalApi, local_client
from tests.support.types import COUNTDOWN, DEFECT, HIDDEN, LASER, NOISY, PRODUCTION, THESIS
from tests.support.vibration import FAN, record, send

HERE = Path(__file__).parent
PASSWORD = "only for this stored copy"
KEPT_ANSWERS = (
    "/v1/asset-types",
    "/v1/asset-types/laser/versions",
    "/v1/assets",
    "/v1/readings?include_withdrawn=true",
    "/v1/events?include_withdrawn=true",
    "/v1/assets/L1/lives",
    "/v1/assets/L1/recommendations",
    "/v1/parts",
    "/v1/parts/diode/orders",
    "/v1/parts/diode/movements",
    "/v1/stops",
    "/v1/jobs",
    "/v1/webhooks",
    "/v1/keys",
    "/v1/import-profiles",
    "/v1/machines",
    "/v1/plant",
    "/v1/subscriptions",
    "/v1/subscriptions/planner/letters",
    "/v1/assets/S1/responses",
    "/v1/audit",
    "/v1/assets/V1/waveforms",
    "/v1/assets/V1/waveforms/1",
    "/v1/imports",
    "/v1/users",
    "/v1/assets/U1/responses",
    "/v1/assets/Y1/findings",
)


def fill_as_first_released(api):
    """With what the first release knew of a plant."""
    api.put("/v1/asset-types/laser", LASER)
    api.put("/v1/parts/diode", {"on_hand": 1, "unit_cost": 600})
    laser = LASER | {"part_id": "diode", "repair": {"cost": 900, "signal_reduction": 0.3}}
    api.plant(
        laser, "L1", type_id="laser", name="Läser/1", tags=["hall"], costs={"failure": 6000}, meter_at_installation=100
    )
    api.read("L1", meter=1100, value=2.5)
    api.event("meter_replaced", "L1", meter=1200, new_meter=5)
    api.event("failure", "L1", meter=305, note="Burnt out")
    api.event("replacement", "L1", meter=305, reference="WO-1")
    wrong = api.read("L1", meter=805, value=12.0)["reading"]["id"]
    api.put(f"/v1/assets/L1/readings/{wrong}", {"meter": 805, "value": 1.2})
    api.delete(f"/v1/assets/L1/events/{api.event('spare_ordered', 'L1', meter=810)['event']['id']}")
    api.event("repair", "L1", meter=900, signal_reduction=0.2)
    api.plant(
        NOISY | {"signal": {"threshold": 10, "weights": {"a": 1, "b": 2}}},
        "N1",
        type_id="noisy",
        installed_at=ago(days=9),
    )
    api.read("N1", at=ago(days=1), values={"a": 0.1, "b": 0.2})
    api.event("suspension", "N1", at=ago(hours=1))
    api.plant(HIDDEN | {"model": HIDDEN["model"] | {"period": 10}}, "H1", type_id="hidden")
    api.plant(DEFECT, "D1", type_id="defect")
    api.plant(COUNTDOWN, "C1", type_id="countdown")
    api.upload("asset,age,value\nH1,10,good\nD1,10,7\nD1,20,8\nC1,50,10.2\n")
    api.post(
        f"/v1/parts/diode/orders/{api.post('/v1/parts/diode/orders', {'quantity': 3})['id']}/receive", {"quantity": 1}
    )
    api.put(
        "/v1/stops/summer", {"tag": "hall", "starts_at": ago(days=-100), "ends_at": ago(days=-110), "discount": 0.4}
    )


def fill_as_second_released(api, receiver_url):
    """With what the second release knew of a plant."""
    api.post("/v1/webhooks", {"url": f"{receiver_url}/hook"})
    template = {"template": {"text": "{{reason}}"}, "headers": {"x-key": "made-up"}, "tag": "hall"}
    api.post("/v1/webhooks", {"url": f"{receiver_url}/cmms"} | template)
    api.put("/v1/plant", {"name": "Simulated", "time_zone": "Europe/Berlin", "currency": "EUR"})
    api.put("/v1/subscriptions/planner", {"to": "planner@plant.example"})
    api.put("/v1/subscriptions/morning", {"to": ["a@plant.example"], "digest": "23:59"})
    fill_as_first_released(api)
    young = {"time_unit": "day", "signal": {"threshold": 7, "running": {"above": 0.2}, "warning_level": 4}}
    young |= {"expected_life": {"least": 200, "usual": 400, "longest": 700}}
    api.plant(
        young | {"other_modes": {"sudden": {"shape": 1, "scale": 4000}}}, "Y1", type_id="young", signal={"threshold": 6}
    )
    api.event("failure", "Y1", age=300, since_age=270, mode="seized")
    api.event("replacement", "Y1", age=300)
    api.read("Y1", age=11, value=1.0, running=False)
    api.upload("asset,age,value\nY1,10,1\nY1,20,1.5\nY1,30,2.1\n", save_profile="monthly", decimal="point")
    api.put("/v1/machines/pump", {"name": "Pump", "setup_cost": 400, "tags": ["hall"]})
    seal = {"time_unit": "day", "model": {"family": "weibull", "shape": 4, "scale": 600}, "costs": LASER["costs"]}
    seal["duty"] = {"effects": {"load": {"per_unit": -0.1}, "maker": {"by_word": {"X": 0.2}}}}
    api.plant(seal, "S1", "S2", type_id="seal", machine_id="pump", attributes={"load": 1, "maker": "X"})
    for asset_id in ("S1", "S2"):
        api.event("replacement", asset_id, at=ago(days=1))
    api.post("/v1/assets/S1/responses", {"response": "dismissed", "note": "It is being phased out."})


def fill(api):
    """Every kind of record, all simulated. No background loop runs, so the webhooks are never called."""
    with api.db.write() as connection:
        sent_forms.remember(connection, sent_forms.digest_of("a form"), {"path": "/stops?saved=stop"})
    fill_as_second_released(api, "http://127.0.0.1:9")
    api.put("/v1/asset-types/watched", {"time_unit": "day", "signal": {"alarm_level": 4.5}})
    api.put("/v1/assets/H1", {"type_id": "watched"})
    api.read("H1", age=1, value=5.0)  # It opens a case.
    api.put("/v1/assets/U1", {"type_id": "seal"})
    api.event("replacement", "U1", age=50, entry_age=200)
    api.post("/v1/assets/U1/responses", {"response": "deferred", "until": ago(days=-900), "accept_risk": True})
    api.post("/v1/assets/Y1/findings", {"finding": "note", "note": "The guard is loose."})
    api.plant(FAN, "V1", type_id="fan", bearing={"orders": {"outer_race": 3.585}})
    send(api, record(fault="outer_race", seconds=0.3), "V1", age=3, point="fan")
    mistaken = api.upload("asset,age,value\nY1,40,22\n")
    api.finished(api.post(f"/v1/imports/{mistaken['id']}/undo"))
    review_parts(api.db)
    Mailer(api.db, api.settings).write_emails(clock.now() + timedelta(seconds=3))
    api.post("/v1/jobs", {"kind": "stock_level", "input": {"type": THESIS, "stockout_probability": 0.1}})
    leave_a_job_half_done(api)
    key = api.post("/v1/keys", {"role": "admin", "name": "Only for this stored copy"})["key"]
    sign_ins.with_key(api.db, key)
    invited = api.post("/v1/users", {"name": "Planner", "role": "write"}, headers={"Authorization": f"Bearer {key}"})
    passwords.use_link(api.db, invited["link"].partition("token=")[2], PASSWORD)
    passwords.sign_in(api.db, "Planner", "mistyped", "127.0.0.1")
    return key


def leave_a_job_half_done(api):
    """As a worker that is killed does."""
    job = api.post("/v1/jobs", {"kind": "production_plan", "input": PRODUCTION | {"type": THESIS}})
    task_rows.share(api.db, queue.claim(api.db, job["id"], 1), ["of another release"])


def main():
    with tempfile.TemporaryDirectory() as folder, local_client(f"sqlite:///{folder}/snapshot.db") as client:
        api, stored = LocalApi(client), MetaData()
        client.headers["Authorization"] = f"Bearer {(key := fill(api))}"
        answers = {path: api.get(path) for path in KEPT_ANSWERS}
        with api.db.read() as connection:
            stored.reflect(connection)
            rows = {
                table.name: [dict(row) for row in connection.execute(table.select()).mappings()]
                for table in stored.sorted_tables
            }
            revision = connection.scalar(text("SELECT version_num FROM alembic_version"))
        del rows["alembic_version"]
        ages = {row["asset_id"]: row["replacement_age"] for row in api.items("/v1/fleet")}
        copy = {"key": key, "answers": answers, "replacement_ages": ages, "rows": rows}
        if not (target := HERE / f"database_{revision}.json").exists():
            target.write_text(
                json.dumps(copy, separators=(",", ":"), default=lambda data: base64.b64encode(data).decode()) + "\n"
            )


if __name__ == "__main__":
    main()
