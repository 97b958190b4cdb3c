"""A webhook's own JSON body. Placeholders such as `{{asset_id}}` fill values only, so no text can change its shape."""

import re
from collections.abc import Iterator
from typing import Any
from urllib.parse import quote

from app.storage.database import dumps

_PLACEHOLDER = re.compile(r"\{\{([^{}]*)\}\}")
_PATH = re.compile(r"(data\.)?(?P<root>[a-z_]+)(\.[a-z0-9_]+)*")
_LONGEST = 20_000  # Characters, as JSON.
_NAMES = frozenset(
    """
    type timestamp link data asset_id name type_id machine_id tags work_key life age action previous_action reason
    replacement order repair spare stop visit response response_ended_by basis inspection provisional rule trade risks
    type_version missing warnings level previous_level since_age sensor sensors part_id order_now order_cost on_hand
    on_order next_order_at faults id kind status error job_id applied
    """.split()  # noqa: SIM905
)


def _texts(template: Any) -> Iterator[str]:
    if isinstance(template, str):
        yield template
    elif isinstance(template, list | dict):
        for name in template if isinstance(template, dict) else ():
            if _PLACEHOLDER.search(name):
                raise ValueError(f"has a placeholder in the key {name[:40]!r}; they fill values only")
        for part in template.values() if isinstance(template, dict) else template:
            yield from _texts(part)


def check_template(template: dict[str, Any]) -> dict[str, Any]:
    if len(dumps(template)) > _LONGEST:
        raise ValueError(f"must be at most {_LONGEST:,} characters")
    for path in (path.strip() for text in _texts(template) for path in _PLACEHOLDER.findall(text)):
        match = _PATH.fullmatch(path)
        if match is None or match["root"] not in _NAMES:
            raise ValueError(
                f"has the placeholder {path[:40]!r}, which is no field of an event; use such as asset_id, reason, "
                "replacement.at, work_key or link"
            )
    return template


def link_to(data: dict[str, Any], base_url: str | None) -> str:
    """The page that an event is about."""
    if "asset_id" in data:
        path = f"/assets/{quote(data['asset_id'], safe='')}"
    elif "kind" in data:
        path = f"/jobs/{data['id']}"
    elif "type_id" in data:
        path = f"/types/{quote(data['type_id'], safe='')}"
    else:
        path = "/spares"
    return (base_url or "").rstrip("/") + path


def _value(fields: Any, path: str) -> Any:
    for step in path.strip().split("."):
        if isinstance(fields, list) and step.isdecimal() and int(step) < len(fields):
            fields = fields[int(step)]
        else:
            fields = fields.get(step) if isinstance(fields, dict) else None
    return fields


def _as_text(value: Any) -> str:
    if isinstance(value, str):
        return value
    return "" if value is None else dumps(value)


def _filled(template: Any, fields: dict[str, Any]) -> Any:
    if isinstance(template, dict):
        return {name: _filled(part, fields) for name, part in template.items()}
    if isinstance(template, list):
        return [_filled(part, fields) for part in template]
    if not isinstance(template, str):
        return template
    first = _PLACEHOLDER.match(template)
    if first and first.end() == len(template):  # Alone, it keeps its type.
        return _value(fields, first[1])
    return _PLACEHOLDER.sub(lambda match: _as_text(_value(fields, match[1])), template)


def fill(template: dict[str, Any], message: dict[str, Any], base_url: str | None) -> str:
    """`message` is the usual one, with its `type`, `timestamp` and `data`."""
    data = message["data"]
    return dumps(_filled(template, data | message | {"link": link_to(data, base_url)}))
