"""The API against its own document."""

import pytest
import schemathesis
from hypothesis import Phase, settings
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import (
    content_type_conformance,
    response_schema_conformance,
    status_code_conformance,
)

from app.web.examples import TYPES
from tests.support.client import ago
from tests.support.openapi import current_document
from tests.support.types import LASER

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


@pytest.fixture
def stocked(api):
    api.put("/v1/machines/cutter", {"setup_cost": 200})
    laser = LASER | {"part_id": "laser-diode"}
    api.plant(laser, "L101", "L102", type_id="laser", machine_id="cutter", installed_at=ago(days=100))
    api.put("/v1/parts/laser-diode", {"on_hand": 1})
    api.read("L101", age=2000, value=5.5)
    return api


# Postgres is the stricter about what it stores. The thorough profile tries both.
@pytest.mark.parametrize("api", ["postgres", "sqlite"][: 1 if settings().derandomize else 2], indirect=True)
@schema.exclude(path="/v1/keys", method="POST").exclude(operation_id=["create_user", "put_user"]).parametrize()
@settings(max_examples=settings().max_examples // 12, phases=[Phase.explicit, Phase.generate])
def test_no_request_gets_a_500_or_an_answer_off_its_schema(case, stocked):
    """Half of the requests are aimed at records that exist, so that they get past the 404.

    No webhook or subscription is among those, so a test send reaches nobody.
    """
    if len(repr(case.path_parameters)) % 2:
        case.path_parameters.update({name: KNOWN[name] for name in case.path_parameters.keys() & KNOWN.keys()})
    (case.query or {}).pop("wait", None)  # No job runs here to wait for.
    sent = case.as_transport_kwargs(base_url="http://127.0.0.1")
    body = sent.get("data")
    answer = stocked.http.request(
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
