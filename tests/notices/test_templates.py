import json

import pytest
from standardwebhooks import Webhook

from app.notices.sender import Sender
from tests.support.client import pointers
from tests.support.services import until
from tests.support.types import LASER

NAME = '", "admin": true, "x": "{{reason}} \\'
TEMPLATE = {
    "order": "{{work_key}}",
    "text": "{{ name }}!",
    "at": ["{{data.replacement.age}}", "{{stop.name}}", 3],
    "see": "{{link}}",
}


def test_a_template_fills_values_only_for_the_chosen_assets_and_actions(api, receivers):
    receiver = receivers().start()
    new = {"url": receiver.url, "template": TEMPLATE, "headers": {"apikey": "s3cret"}, "tag": "hall"}
    hook = api.post("/v1/webhooks", new | {"actions": ["order", "replace"]})
    api.plant(LASER, "A", name=NAME, tags=["hall"])
    api.plant(LASER, "B")
    api.read("B", age=3000, value=9.5)
    ages = [
        api.read(age=age, value=value)["recommendation"]["replacement"]["age"]
        for age, value in ((3000, 8), (3250, 9.5))
    ]
    api.event("replacement", age=3300)
    api.read(age=3000, value=9.5)
    Sender(api.db, api.settings).tick()
    until(lambda: len(api.items(f"/v1/webhooks/{hook['id']}/deliveries", status="succeeded")) == 3)

    order, replace, next_life = receiver.messages
    assert replace == {
        "order": order["order"],
        "text": f"{NAME}!",
        "at": [ages[1], None, 3],
        "see": "http://127.0.0.1/assets/A",
    }
    assert next_life["order"] != order["order"]
    headers, body = receiver.requests[0]
    assert headers["apikey"] == "s3cret"
    assert Webhook(hook["secret"]).verify(body, headers) == order
    seen = json.dumps(
        [api.get(path) for path in ("/v1/webhooks", "/v1/audit", f"/v1/webhooks/{hook['id']}/deliveries")]
    )
    assert "s3cret" not in seen
    assert hook["secret"] not in seen


def test_a_test_send_shows_the_answer(lite, receivers):
    receiver = receivers()
    hook = lite.post("/v1/webhooks", {"url": receiver.url, "template": {"text": "{{asset_id}}"}})
    assert lite.post(f"/v1/webhooks/{hook['id']}/test")["error"]
    receiver.start().status, receiver.body = 400, b"No such site"
    answer = lite.post(f"/v1/webhooks/{hook['id']}/test")
    assert (answer["status_code"], answer["body"], answer["payload"]) == (400, "No such site", {"text": "TEST"})


@pytest.mark.parametrize(
    "fields",
    [
        {"template": {"{{asset_id}}": 1}},
        {"template": {"a": ["{{asset_idd}}"]}},
        {"template": {"a": "{{ reason.__class__() }}"}},
        {"headers": {"Host": "elsewhere"}},
        {"headers": {"a": "b\r\nc: d"}},
    ],
)
def test_a_bad_template_or_header_is_refused(lite, fields):
    (pointer,) = pointers(lite.post("/v1/webhooks", {"url": "http://127.0.0.1:9/"} | fields, expect=422))
    assert pointer.startswith(f"#/{next(iter(fields))}")
