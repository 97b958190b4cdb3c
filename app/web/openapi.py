"""The parts of the OpenAPI document that FastAPI cannot know: the error format, the key and the limits."""

import json
from typing import Any

from app.web.problems import MEDIA_TYPE, ProblemBody
from app.web.routing import MAX_BODY_BYTES, MAX_NESTING

DESCRIPTION = f"""
Post a part's condition readings, and get its remaining life and what to do: keep running, inspect, order the spare,
repair or replace.

The examples work when tried from the top, but they store data: use the demo or an empty database.

- Ages, durations and rates use the type's `time_unit`. Times are RFC 3339.
- Ids are your own, up to 128 characters, and percent-encoded in paths.
- `PUT` creates or updates. In an update no field is required: one that is left out is kept, and `null` clears it.
- Errors are RFC 9457 problems whose `detail` says what to change.
- A JSON body may have {MAX_BODY_BYTES // 2**20} MB and {MAX_NESTING} levels of nesting.
"""
_PROBLEM = {"content": {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/ProblemBody"}}}}


def finish_document(document: dict[str, Any]) -> dict[str, Any]:
    components = document["components"]
    problem = ProblemBody.model_json_schema(ref_template="#/components/schemas/{model}")
    components["schemas"] |= problem.pop("$defs") | {"ProblemBody": problem}
    for unused in ("HTTPValidationError", "ValidationError"):
        components["schemas"].pop(unused, None)
    for schema in components["schemas"].values():
        for field in schema.get("properties", {}).values():
            # A generated client would send a default as if it had been chosen, and so overwrite what is stored.
            default = None if "const" in field else field.pop("default", None)
            if isinstance(default, str | float | int) and "By default" not in (said := field.get("description", "")):
                field["description"] = f"{said} By default `{json.dumps(default)}`.".strip()
    components["securitySchemes"] = {
        "key": {"type": "http", "scheme": "bearer", "description": "Needed once a key or an account exists."}
    }
    document["security"] = [{"key": []}, {}]
    for operations in document["paths"].values():
        for operation in operations.values():
            operation["responses"].pop("422", None)
            operation["responses"]["4XX"] = {
                "description": "The request must be changed. Nothing was stored."
            } | _PROBLEM
            operation["responses"]["503"] = {
                "description": "The database is unavailable. Retry after `Retry-After`."
            } | _PROBLEM
    return document
