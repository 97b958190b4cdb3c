"""A client that is generated from the OpenAPI document does the main job, and gets typed results."""

import json

import pytest

from app.jobs import results
from tests.support.generated import generated_client
from tests.support.openapi import current_document
from tests.support.services import case_file
from tests.support.types import HIDDEN, PRODUCTION, THESIS

LIVES = case_file("18-lifetimes-with-cost.csv").read_bytes()
BARE = {"time_unit": "hour", "costs": {"preventive": 300, "failure": 2400}}


def test_each_kind_of_job_answers_as_its_schema_says(lite):
    lite.put("/v1/asset-types/t", BARE)
    for schema, job in {
        results.ImportResult: lite.upload(LIVES, type_id="t"),
        results.FitResult: lite.job("fit", type_id="t"),
        results.BacktestResult: lite.job("backtest", type_id="t"),
        results.StockLevelResult: lite.job("stock_level", type=THESIS, stockout_probability=0.1),
        results.ProductionPlanResult: lite.job("production_plan", type=THESIS, **PRODUCTION),
        results.InspectionPolicyResult: lite.job("inspection_policy", type=HIDDEN),
    }.items():
        assert schema.model_validate_json(json.dumps(job["result"]), strict=True)


@pytest.mark.long
def test_a_generated_client_goes_from_a_fit_to_advice(sqlite_url, start, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    server = start(database_url=sqlite_url)
    call, models = generated_client(current_document(), "generated", server.url, tmp_path)
    server.api.put("/v1/asset-types/t", BARE | {"signal": {"unit": "mm/s"}})
    assert call("get_asset_type", "t").signal.unit == "mm/s"
    assert isinstance(call("get_job", server.api.upload(LIVES, type_id="t")["id"]).result, models.ImportResult)
    fit = call("get_job", server.api.job("fit", type_id="t", apply=True)["id"]).result
    assert isinstance(fit, models.FitResult)
    assert fit.life.b10 == pytest.approx(3518, rel=0.01)
    call("put_asset", "new", body=models.NewAsset(type_id="t"))
    answer = call("add_reading", "new", body=models.NewReading(age=6000, value=1))
    assert answer.recommendation.action == "replace"
