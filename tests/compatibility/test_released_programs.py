"""Each release's manual, and a client generated from its OpenAPI document, against today's code."""

import json

import pytest

from tests.support.client import ago
from tests.support.generated import generated_client
from tests.support.manual import blocks, follow_page
from tests.support.release import FIRST_COMMIT, SECOND_COMMIT, file_of_release
from tests.support.types import LASER, THESIS
from tests.support.vibration import FAN, record, send

pytestmark = pytest.mark.long
FIRST_PAGES = ["concepts", "choosing-a-model", "spares", "integration", "operating"]
SECOND_PAGES = [*FIRST_PAGES, "closing-the-loop", "files", "first-day", "first-week", "large-plants", "machines"]
PAGES = [
    (commit, path)
    for commit, names in ((FIRST_COMMIT, FIRST_PAGES), (SECOND_COMMIT, SECOND_PAGES))
    for path in ("README.md", *(f"docs/{name}.md" for name in names))
]


@pytest.mark.parametrize(("commit", "path"), PAGES)
def test_a_release_s_manual_still_holds(commit, path, start, sqlite_url, receivers, tmp_path):
    page = file_of_release(path, commit)
    server = start(database_url=sqlite_url, webhook_allow="127.0.0.1")
    assert follow_page(page, server, receivers().start(), tmp_path)


@pytest.mark.parametrize("commit", [FIRST_COMMIT, SECOND_COMMIT])
def test_a_release_s_notebook_example_still_holds(commit):
    defined = {}
    exec(blocks(file_of_release("docs/architecture.md", commit), "python")[0][1], defined)
    assert defined["found"].action() == "run"


@pytest.fixture
def client_of(start, sqlite_url, tmp_path, monkeypatch):
    """Gives today's API, and `generated_client`'s pair for a release's document."""

    def client_of(commit, name):
        monkeypatch.syspath_prepend(tmp_path)
        server = start(database_url=sqlite_url, webhook_allow="127.0.0.1")
        document = json.loads(file_of_release(f"tests/compatibility/{name}.json", commit))
        return server.api, *generated_client(document, f"of_{commit}", server.url, tmp_path)

    return client_of


def test_the_first_release_s_client_reads_today_s_answers(client_of):
    api, call, models = client_of(FIRST_COMMIT, "openapi")
    api.put("/v1/machines/m", {"setup_cost": 100})
    api.plant(LASER, machine_id="m", attributes={"load": 2})
    api.plant({"time_unit": "day", "signal": {"threshold": 7}}, "young", type_id="young")
    call("put_asset", "A", body=models.NewAsset(type_id="t", name="Renamed"))
    answer = call("add_reading", "A", body=models.NewReading(age=3250, value=9.0))
    assert answer.recommendation.action == "replace"
    assert call("get_status", "young").state == "learning"
    assert [row.asset_id for row in call("list_fleet").items] == ["A", "young"]
    assert [each.id for each in call("list_asset_types").items] == ["t", "young"]
    job = api.job("stock_level", type=THESIS, stockout_probability=0.1)
    assert call("get_job", job["id"]).status == "succeeded"
    kept = api.get("/v1/assets/A")
    assert (kept["name"], kept["machine_id"], kept["attributes"]) == ("Renamed", "m", {"load": 2})


def test_the_second_release_s_client_reads_records_of_kinds_that_it_never_knew(client_of, receivers):
    api, call, models = client_of(SECOND_COMMIT, "openapi_0005")
    valid = {"least": 0, "most": 50}
    api.put("/v1/machines/m", {"setup_cost": 100})
    api.put("/v1/subscriptions/s", {"to": "planner@plant.example"})
    assert call("create_webhook", body=models.NewWebhook(url=receivers().start().url)).secret
    api.plant(LASER | {"signal": {"threshold": 10, "valid": valid}}, machine_id="m")
    no_unit = FAN["signal"] | {"unit": None}  # This client cannot read a unit, even from its own release.
    api.plant(FAN | {"signal": no_unit}, "fan", type_id="fan", bearing={"orders": {"outer_race": 3.585}})
    send(api, record(fault="outer_race"), "fan", age=3)
    api.post("/v1/assets/fan/findings", {"finding": "defect"})
    api.event("replacement", at=ago(days=1), entry_age=500)
    mistaken = api.upload("asset,age,value\nA,600,1.2\n")
    undo = api.finished(api.post(f"/v1/imports/{mistaken['id']}/undo"))
    api.read(age=750, value=-9999)
    assert api.status()["doubts"]

    old_type = {"time_unit": "hour", "signal": {"threshold": 10}, "model": LASER["model"], "costs": LASER["costs"]}
    call("put_asset_type", "t", body=models.NewType.from_dict(old_type))
    call("put_asset", "fan", body=models.NewAsset(type_id="fan", name="Renamed"))
    assert api.get("/v1/asset-types/t")["signal"]["valid"] == valid
    assert api.get("/v1/assets/fan")["bearing"] == {"orders": {"outer_race": 3.585}}
    assert call("add_reading", "A", body=models.NewReading(age=3250, value=9.9)).recommendation.action == "replace"
    assert call("get_job", undo["id"]).status == "succeeded"
    assert call("get_machine_recommendation", "m").machine_id == "m"
    assert call("get_scorecard", "t").type_id == "t"
    for name in ("fleet", "assets", "asset_types", "readings", "events", "jobs", "audit", "subscriptions", "webhooks"):
        assert len(call(f"list_{name}").items) == len(api.items(f"/v1/{name.replace('_', '-')}")) > 0, name
    for asset_id in ("A", "fan"):
        assert call("get_status", asset_id).state == api.status(asset_id)["state"]
        assert call("list_recommendations", asset_id).items[-1].action == api.advice(asset_id)["action"]
