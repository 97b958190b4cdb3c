"""The API against its own document."""

from datetime import timedelta

import pytest
import schemathesis
from hypothesis import Phase, settings
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import (
    content_type_conformance,
    response_schema_conformance,
    status_code_conformance,
)

from app import clock
from app.advice.verify import differences
from app.notices.mail.mailer import Mailer
from app.storage import tables
from app.web.examples import TYPES
from tests.support.client import ago
from tests.support.local import LocalApi, local_client
from tests.support.openapi import current_document
from tests.support.services import empty_database
from tests.support.types import LASER
from tests.support.vibration import FAN, record, send

DOCUMENT = current_document()
CHECKS = [not_a_server_error, status_code_conformance, content_type_conformance, response_schema_conformance]
schema = schemathesis.openapi.from_dict(DOCUMENT)
schema.config.generation.update(modes=list(schemathesis.GenerationMode))
schema.config.phases.update(phases=["examples", "fuzzing"])
KNOWN = {"asset_id": "L101", "type_id": "laser", "part_id": "laser-diode", "machine_id": "cutter", "version": 1}


def test_the_examples_in_the_docs_run_from_top_to_bottom(fresh):
    """No background loop runs here, so the example webhook is never called."""
    tried = 0
    for path, operations in DOCUMENT["paths"].items():
        for method, operation in operations.items():
            given = [each for each in operation.get("parameters", []) if each["required"]]
            if method == "delete" or not all("examples" in each for each in given):
                continue
            values = {each["name"]: next(iter(each["examples"].values()))["value"] for each in given}
            if "version" in values:  # A reader's first version is the first example, which here comes last.
                values["version"] = len(TYPES)
            url, query = (
                path.format(**values),
                {each["name"]: values[each["name"]] for each in given if each["in"] == "query"},
            )
            content = next(iter(operation.get("requestBody", {}).get("content", {"": {}}).values()))
            assert "requestBody" not in operation or content["examples"], path
            # The first example comes last, as the later routes build on it.
            for example in reversed(content.get("examples", {"": {"value": None}}).values()):
                body = example["value"]
                answer = fresh.http.request(
                    method, url, params=query, **{"content" if isinstance(body, str) else "json": body}
                )
                assert answer.is_success, (method, url, answer.text)
                if (method, path) == ("post", "/v1/keys"):
                    fresh.http.headers["Authorization"] = f"Bearer {answer.json()['key']}"
                tried += 1
    assert tried > 50


# Postgres is the stricter about what it stores. The thorough profile tries both.
@pytest.fixture(scope="module", params=["postgres", "sqlite"][: 1 if settings().derandomize else 2])
def closed(request, tmp_path_factory):
    """An application of its own, with an admin's key, so that making keys and people can be tried too."""
    with empty_database(request.param, tmp_path_factory.mktemp("db")) as url, local_client(url) as client:
        api = LocalApi(client)
        client.headers["Authorization"] = f"Bearer {api.post('/v1/keys', {'role': 'admin'})['key']}"
        yield api


def records_for(api, path):
    """Make the records that this route names, beyond the usual ones. Returns their ids, by parameter."""
    if "/waveforms" in path or "/findings" in path:
        api.plant(FAN, "fan", type_id="fan")
        send(api, record(), "fan", age=1)
        return {
            "asset_id": "fan",
            "waveform_id": api.items("/v1/assets/fan/waveforms")[0]["id"],
            "finding_id": api.post("/v1/assets/fan/findings", {"finding": "defect"})["finding"]["id"],
        }
    if "{job_id}" in path:
        return {"job_id": api.upload("asset,age,value\nL102,250,0.4\n")["id"]}
    if "{event_id}" in path:
        return {"event_id": api.event("spare_ordered", "L101", age=2000)["event"]["id"]}
    if "{user_id}" in path:
        return {"user_id": api.post("/v1/users", {"name": "Planner", "role": "write"})["id"]}
    if "{letter_id}" in path:
        api.put("/v1/subscriptions/planner", {"to": "planner@plant.example"})
        api.read("L102", age=3250, value=9.0)
        Mailer(api.db, api.settings).write_emails(clock.now() + timedelta(minutes=1))
        return {"subscription_id": "planner", "letter_id": api.items("/v1/subscriptions/planner/letters")[0]["id"]}
    return {}


@pytest.fixture
def known(closed, request):
    """Fills the plant afresh for each route, and gives the ids that exist."""
    closed.empty(but=[tables.api_keys])
    closed.put("/v1/machines/cutter", {"setup_cost": 200})
    laser = LASER | {"part_id": "laser-diode"}
    closed.plant(laser, "L101", "L102", type_id="laser", machine_id="cutter", installed_at=ago(days=100))
    closed.put("/v1/parts/laser-diode", {"on_hand": 1})
    reading = closed.read("L101", age=2000, value=5.5)["reading"]
    yield KNOWN | {"reading_id": reading["id"]} | records_for(closed, request.node.name)
    assert [each for each in differences(closed.db) if each[1]] == []


@schema.parametrize()
@settings(max_examples=settings().max_examples // 12, phases=[Phase.explicit, Phase.generate])
def test_no_request_gets_a_500_or_an_answer_off_its_schema(case, closed, known):
    """Half of the requests are aimed at records that exist, so that they get past the 404.

    No webhook is among those, and there is no mail server, so a test send reaches nobody.
    """
    if len(repr(case.path_parameters)) % 2:
        case.path_parameters.update({name: known[name] for name in case.path_parameters.keys() & known.keys()})
    (case.query or {}).pop("wait", None)  # No job runs here to wait for.
    sent = case.as_transport_kwargs(base_url="http://127.0.0.1")
    body = sent.get("data")
    answer = closed.http.request(
        sent["method"],
        sent["url"],
        params=sent["params"],
        headers=_as_bytes(sent["headers"]),
        json=sent.get("json"),
        content=body if isinstance(body, str | bytes) else None,
    )
    answer.request.read()
    case.validate_response(answer, checks=CHECKS)


def _as_bytes(headers):
    return {name: str(value).encode("latin-1", "replace") for name, value in headers.items()}
