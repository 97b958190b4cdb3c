import html
import io
import json
from contextlib import nullcontext
from datetime import datetime, timedelta
from email.utils import format_datetime
from ipaddress import ip_address
from itertools import pairwise
from urllib.parse import quote

import numpy as np
import pytest
from sqlalchemy import update
from standardwebhooks import Webhook, WebhookVerificationError

from app import clock
from app.errors import Invalid
from app.files.cells import extents
from app.files.cells.numbers import without_unit
from app.notices.addresses import Allowed
from app.notices.sender import Sender
from app.notices.webhooks import check_url
from app.storage import tables
from tests.support.client import ago, pointers
from tests.support.local import submit
from tests.support.services import until
from tests.support.types import BY_AGE, LASER, NOISY, with_model

NOTHING_EXTRA = Allowed.parse("")


def subscribe(api, url):
    hook = api.post("/v1/webhooks", {"url": url, "events": ["recommendation.changed"]}, expect=201)
    return hook, lambda: api.items(f"/v1/webhooks/{hook['id']}/deliveries")[::-1]


def send(api, deliveries, attempts=1, **settings):
    sender = Sender(api.db, api.settings.model_copy(update=settings))
    until(lambda: sender.tick() or all(len(each["attempts"]) >= attempts for each in deliveries()))
    sender.stop()
    return deliveries()[-1]


@pytest.mark.parametrize(
    "address",
    [
        "127.0.0.1",
        "10.1.2.3",
        "172.16.0.9",
        "192.168.1.1",
        "169.254.169.254",
        "100.64.0.1",
        "0.0.0.0",
        "224.0.0.1",
        "255.255.255.255",
        "192.0.0.192",
        "::1",
        "::",
        "fe80::1",
        "fd00::1",
        "ff02::1",
        "::ffff:10.0.0.1",
        "::10.0.0.1",
        "64:ff9b::a00:1",
        "2002:a00:1::",
        "2001::1",
    ],
)
def test_the_guard_refuses_what_is_not_public(address):
    assert not NOTHING_EXTRA.permits("any.example", ip_address(address))


def test_the_guard_permits_public_and_listed_addresses():
    allowed = Allowed.parse("10.2.0.0/16, CMMS.plant,::1")
    permitted = [
        ("x", "93.184.216.34"),
        ("x", "2606:2800:220:1::1"),
        ("x", "::ffff:10.2.3.4"),
        ("cmms.plant", "192.168.0.5"),
        ("x", "::1"),
    ]
    assert all(allowed.permits(host, ip_address(address)) for host, address in permitted)
    assert not allowed.permits("cmms.plant.example", ip_address("10.3.0.1"))
    with pytest.raises(Invalid, match="hosts and networks"):
        Allowed.parse("http://cmms.plant")


@pytest.mark.parametrize(
    "url",
    ["http://2130706433/", "http://0x7f.1/", "http://[::1]/", "http://LOCALHOST./", "ftp://a.example", "http://", "x"],
)
def test_a_url_that_is_plainly_wrong_is_refused(url):
    with pytest.raises(Invalid, match="url"):
        check_url(url, NOTHING_EXTRA)


def test_a_change_of_action_is_sent_signed_and_can_be_sent_again(api, receivers):
    receiver = receivers().start()
    hook, deliveries = subscribe(api, receiver.url)
    api.plant(LASER)
    for age, value in [(1000, 2.6), (2000, 5.3), (3000, 8.0), (3250, 8.7), (3300, 8.8)]:
        api.read(age=age, value=value)
    api.event("replacement", age=3400)
    last = send(api, deliveries)
    verified = [Webhook(hook["secret"]).verify(body, headers)["data"] for headers, body in receiver.requests]
    assert [(data["previous_action"], data["action"]) for data in verified] == [
        ("run", "order"),
        ("order", "replace"),
        ("replace", "run"),
    ]
    with pytest.raises(WebhookVerificationError):
        Webhook(hook["secret"]).verify(receiver.requests[0][1], receiver.requests[1][0])
    api.post(f"/v1/webhooks/{hook['id']}/deliveries/{last['id']}/resend", expect=202)
    send(api, lambda: deliveries()[-1:], attempts=2)
    assert receiver.requests[-1][0]["webhook-id"] == receiver.requests[-2][0]["webhook-id"] == last["id"]
    assert "secret" not in api.items("/v1/webhooks")[0]
    assert pointers(api.post("/v1/webhooks", {"url": receiver.url, "events": ["x"]}, expect=422)) == ["#/events/0"]


def test_a_noisy_signal_does_not_make_it_flap_but_a_real_recovery_is_told(lite, receivers):
    _, deliveries = subscribe(lite, receivers().url)
    lite.plant(with_model(NOISY, noise=0.0) | {"lead_time": None, "inspection_interval": 100})
    rng = np.random.default_rng(0)
    actions = [
        lite.read(age=4000 + step, value=9.4 + 0.2 * rng.normal())["recommendation"]["action"] for step in range(80)
    ]
    assert sum(before != after for before, after in pairwise(actions)) > 15
    assert [each["payload"]["data"]["action"] for each in deliveries()] == ["replace"]
    for step in range(3):
        lite.read(age=4100 + step, value=3.0)
    assert [each["payload"]["data"]["action"] for each in deliveries()] == ["replace", "run"]


def test_failures_are_retried_over_days_and_then_given_up(lite, receivers):
    receiver = receivers().start()
    receiver.status, waited = 500, timedelta()
    _, deliveries = subscribe(lite, receiver.url)
    lite.plant(BY_AGE, entry_age=500)
    while (delivery := send(lite, deliveries, attempts=len(deliveries()[0]["attempts"]) + 1))["status"] == "pending":
        waited += datetime.fromisoformat(delivery["next_attempt_at"]) - clock.now()
        with lite.db.write() as connection:
            connection.execute(update(tables.deliveries).values(next_attempt_at=clock.now()))
    assert (delivery["status"], delivery["attempts"][-1]["status_code"]) == ("failed", 500)
    assert waited > timedelta(days=3)


def test_the_address_is_checked_when_connecting_and_no_redirect_is_followed(lite, receivers):
    receiver, elsewhere = receivers().start(), receivers().start()
    hook, deliveries = subscribe(lite, receiver.url.replace("127.0.0.1", "localhost"))
    lite.plant(BY_AGE, entry_age=500)
    refused = send(lite, deliveries, webhook_allow="")
    assert "REMNANT_WEBHOOK_ALLOW" in refused["attempts"][0]["error"]
    assert receiver.requests == []
    receiver.status, receiver.location = 307, elsewhere.url
    lite.post(f"/v1/webhooks/{hook['id']}/deliveries/{refused['id']}/resend")
    assert "Redirects are not followed" in send(lite, deliveries, attempts=2)["attempts"][1]["error"]
    assert (receiver.requests[0][0]["host"], elsewhere.requests) == (f"localhost:{receiver.port}", [])


@pytest.mark.long
def test_time_alone_calls_back_and_a_receiver_that_is_down_or_hangs_gets_it_later(sqlite_url, start, receivers):
    api = start(database_url=sqlite_url, webhook_allow="127.0.0.0/8", webhook_timeout=1).api
    hanging, down, well = receivers().start(), receivers(), receivers().start()
    hanging.may_answer.clear()
    lists = [subscribe(api, receiver.url)[1] for receiver in (hanging, down, well)]
    api.plant(BY_AGE | {"time_unit": "second", "lead_time": None}, installed_at=ago(seconds=438))
    assert until(lambda: well.messages)[0]["data"]["action"] == "replace"
    until(lambda: all(deliveries()[0]["attempts"] for deliveries in lists))
    assert lists[0]()[0]["attempts"][0]["error"] == "No answer within 1 s."
    hanging.may_answer.set()
    down.start()
    until(lambda: all(deliveries()[0]["status"] == "succeeded" for deliveries in lists))
    assert down.messages == well.messages


def test_a_410_disables_the_webhook_until_it_is_enabled(lite, receivers):
    receiver = receivers().start()
    receiver.status = 410
    hook, deliveries = subscribe(lite, receiver.url)
    lite.plant(BY_AGE, entry_age=500)
    assert send(lite, deliveries)["status"] == "failed"
    until(lambda: lite.get(f"/v1/webhooks/{hook['id']}")["disabled_at"])
    lite.plant(BY_AGE, "B", entry_age=500)
    assert len(deliveries()) == 1
    assert lite.post(f"/v1/webhooks/{hook['id']}/enable")["disabled_at"] is None
    lite.plant(BY_AGE, "C", entry_age=500)
    assert len(deliveries()) == 2


@pytest.mark.parametrize("form", ["seconds", "date"])
def test_retry_after_is_honoured(lite, receivers, form):
    receiver, then = receivers().start(), clock.now() + timedelta(hours=1)
    receiver.status, receiver.retry_after = 429, "3600" if form == "seconds" else format_datetime(then, usegmt=True)
    _, deliveries = subscribe(lite, receiver.url)
    lite.plant(BY_AGE, entry_age=500)
    late = datetime.fromisoformat(send(lite, deliveries)["next_attempt_at"]) - then
    assert timedelta(seconds=-2) < late < timedelta(minutes=8)


@pytest.mark.parametrize("hours", [24, 0])
def test_an_old_secret_verifies_only_during_the_overlap(lite, receivers, hours):
    receiver = receivers().start()
    hook, deliveries = subscribe(lite, receiver.url)
    new = lite.post(f"/v1/webhooks/{hook['id']}/rotate-secret", overlap_hours=hours)
    lite.plant(BY_AGE, entry_age=500)
    send(lite, deliveries)
    headers, body = receiver.requests[0]
    assert Webhook(new["secret"]).verify(body, headers)
    with nullcontext() if hours else pytest.raises(WebhookVerificationError):
        Webhook(hook["secret"]).verify(body, headers)


@pytest.mark.parametrize("is_listed", [True, False])
def test_a_proxy_is_given_only_names_that_are_listed(lite, receivers, is_listed):
    proxy = receivers().start()
    _, deliveries = subscribe(lite, "http://cmms.invalid/hook")
    lite.plant(BY_AGE, entry_age=500)
    sent = send(lite, deliveries, webhook_proxy=proxy.url, webhook_allow="cmms.invalid" * is_listed)
    assert proxy.targets == ["http://cmms.invalid/hook"] * is_listed
    assert sent["status"] == "succeeded" if is_listed else "REMNANT_WEBHOOK_ALLOW" in sent["attempts"][0]["error"]


def test_a_nearby_receiver_is_reached_without_the_proxy(lite, receivers):
    proxy, receiver = receivers().start(), receivers().start()
    _, deliveries = subscribe(lite, receiver.url)
    lite.plant(BY_AGE, entry_age=500)
    send(lite, deliveries, webhook_proxy=proxy.url, webhook_no_proxy="127.0.0.1")
    assert (proxy.targets, receiver.targets) == ([], ["/hook"])


def test_a_duplicate_that_a_cmms_refuses_shows_as_failed_and_can_be_dismissed(lite, receivers):
    receiver = receivers().start()
    receiver.status = 400
    first, plain = subscribe(lite, receiver.url)
    hook = lite.post("/v1/webhooks", {"url": receiver.url, "template": {"wonum": "{{ work_key }}"}})
    lite.plant(BY_AGE, entry_age=500)
    assert send(lite, plain)["status"] == "pending"  # It may have been refused for its signature.
    until(lambda: lite.items(f"/v1/webhooks/{hook['id']}/deliveries", status="failed"))
    assert "2 webhooks are failing" in lite.http.get("/").text
    submit(lite, "/admin", "dismiss_posts", id=hook["id"])
    assert "remnant_webhooks_failing 1.0" in lite.http.get("/metrics").text
    receiver.status = 410
    submit(lite, "/admin", "resend_posts", id=first["id"])
    send(lite, plain, 2)
    assert "1 webhook is disabled" in lite.http.get("/").text
    assert "remnant_webhooks_disabled 1.0" in lite.http.get("/metrics").text


@pytest.mark.parametrize(
    "echo",
    [
        json.dumps,
        lambda text: json.dumps(json.dumps(text).replace("/", "\\/")),
        lambda text: "".join(f"\\u{ord(each):04x}" for each in text),
        html.escape,
        quote,
        lambda text: text.removeprefix("Bearer "),
        lambda text: "x" * 1980 + text,
    ],
)
def test_a_test_shows_no_secret_header_however_it_is_echoed(lite, receivers, echo):
    secret = 'Bearer q7"Zp/9\\w&Kd<3+Lm=x8'
    receiver = receivers().start()
    receiver.status, receiver.body = 200, f"You sent {echo(secret)}".encode()
    hook = lite.post("/v1/webhooks", {"url": receiver.url, "headers": {"Authorization": secret}})
    body = lite.post(f"/v1/webhooks/{hook['id']}/test")["body"]
    assert body.startswith("You sent")
    assert [piece for piece in ("q7", "Zp", "Kd", "Lm", "x8", "u00") if piece in body] == []


def test_text_that_would_stall_a_pattern_is_read_at_once(lite):
    """Each of these took minutes or hours, so a relapse hangs the test."""
    stored = lite.post("/v1/webhooks", {"url": "http://127.0.0.1:9/", "template": {"text": "{{" + " " * 19_000}})
    assert lite.post(f"/v1/webhooks/{stored['id']}/test")["payload"] == stored["template"]
    assert without_unit(cell := " " * 100_000 + "!") == (cell, "")
    assert extents._xlsx_extent(io.BytesIO(b'<c r="A1" ' * 100_000 + b"<row " * 100_000)).rows == 1
