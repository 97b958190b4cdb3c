"""An e-mail's way through a mail server that refuses, dawdles, or takes no password."""

import base64
import json
import re
import threading
from datetime import timedelta
from urllib.parse import parse_qs, quote

import pytest
from aiosmtpd.smtp import AuthResult
from sqlalchemy import update

from app import clock
from app.errors import Invalid
from app.notices import trouble
from app.notices.mail import mail_sender
from app.notices.mail.mail_sender import MailSender, drop_old_emails
from app.notices.mail.mailer import Mailer, digest_time
from app.notices.mail.smtp import MailServer
from app.notices.mail.subscriptions import resend_email
from app.settings import Settings
from app.site.plant import Plant
from app.storage import tables
from tests.support.local import submit
from tests.support.mail import MailBox
from tests.support.services import until
from tests.support.types import LASER, PUMP

A, B = "a@plant.example", "b@plant.example"


@pytest.fixture
def relay():
    """With no TLS and no login."""
    own = MailBox().start()
    yield own
    own.stop()


def warn(api, *to, **fields):
    api.plant(LASER, **fields)
    api.put("/v1/subscriptions/s", {"to": list(to)})
    api.read(age=3000, value=9.5)


def attempt(api, url):
    """One more, without waiting for it to fall due."""
    with api.db.write() as connection:
        connection.execute(update(tables.emails).filter_by(status="pending").values(next_attempt_at=clock.now()))
    Mailer(api.db, Settings(smtp_url=url)).tick(clock.now() + timedelta(seconds=3))
    return api.items("/v1/subscriptions/s/letters")[0]


def test_a_recipient_who_was_put_off_gets_it_later_and_the_other_only_once(api, relay):
    warn(api, A, B)
    relay.refusals[B] = "451 4.7.1 Greylisted"
    email = attempt(api, relay.url)
    assert (email["status"], [each["status"] for each in email["recipients"]]) == ("pending", ["succeeded", "pending"])
    assert "1 e-mail has not been delivered" in api.http.get("/").text
    assert "remnant_mail_undelivered 1.0" in api.http.get("/metrics").text
    relay.refusals.clear()
    assert (attempt(api, relay.url)["status"], relay.envelopes, relay.quits) == ("succeeded", [[A], [B]], 2)
    assert "not been delivered" not in api.http.get("/").text


@pytest.mark.parametrize(
    ("where", "said"),
    [
        ("DATA", "550 5.4.5 Daily user sending limit exceeded."),
        ("DATA", "554 5.2.252 SendAsDenied; remnant@plant.example not allowed to send as x@plant.example"),
        (A, "554 5.7.1 <a@plant.example>: Relay access denied"),
        (A, "550 relay not permitted for unknown hosts"),
        (A, "552 5.2.2 Mailbox full"),
        (A, "553 5.1.8 Domain of sender address does not exist"),
    ],
)
def test_a_refusal_that_passes_or_can_be_mended_loses_nothing(lite, relay, caplog, where, said):
    warn(lite, A)
    relay.refusals[where] = said
    assert (attempt(lite, relay.url)["status"], caplog.records[-1].levelname) == ("pending", "WARNING")
    assert said.split()[1] in lite.http.get("/admin").text
    relay.refusals.clear()
    assert (attempt(lite, relay.url)["status"], relay.envelopes) == ("succeeded", [[A]])


def test_one_that_is_given_up_is_kept_and_goes_to_the_mended_address(lite, relay, monkeypatch):
    warn(lite, A, "nobody@plant.example")
    email = attempt(lite, relay.url)
    assert (email["status"], "nobody@plant.example: 550" in email["error"]) == ("failed", True)
    with monkeypatch.context() as later:
        later.setattr(mail_sender, "KEPT_FOR", timedelta(0))
        drop_old_emails(lite.db)
    lite.put("/v1/subscriptions/s", {"to": [A, B]})
    lite.post(f"/v1/subscriptions/s/letters/{email['id']}/resend", expect=202)
    assert (attempt(lite, relay.url)["status"], relay.envelopes) == ("succeeded", [[A], [B]])


def test_a_lasting_refusal_is_given_up_in_the_end_and_the_page_sends_it_again(lite, relay, monkeypatch):
    monkeypatch.setattr(mail_sender, "_MOST_REFUSALS", 1)
    warn(lite, A)
    relay.refusals["DATA"] = "554 5.7.1 Looks like spam"
    assert [attempt(lite, relay.url)["status"] for _ in range(2)] == ["pending", "failed"]
    relay.refusals.clear()
    submit(lite, "/admin", "resend_mail", id="s")
    assert attempt(lite, relay.url)["status"] == "succeeded"


@pytest.mark.long
def test_a_slow_relay_gets_it_once_though_a_second_server_is_looking(lite, relay):
    warn(lite, A)
    relay.pause = 23  # Past the lease, too.
    first = threading.Thread(target=attempt, args=[lite, relay.url])
    first.start()
    until(lambda: relay.messages)
    second = Mailer(lite.db, Settings(smtp_url=relay.url))
    until(lambda: second.tick() or not first.is_alive(), pause=0.5)
    assert (lite.items("/v1/subscriptions/s/letters")[0]["status"], len(relay.messages)) == ("succeeded", 1)


@pytest.mark.parametrize("without", [[], ["PLAIN"]])
def test_a_password_may_have_any_letter_and_is_never_shown(lite, mailbox, without):
    mailbox.logins = [(b"remnant", "Paßwört€".encode())]
    mailbox.options["auth_exclude_mechanism"] = without
    warn(lite, A)
    url = mailbox.start().url.replace("p%40ss%2Fword", quote("Paßwört€"))
    error = attempt(lite, url.replace("Pa", "Ra"))["error"]
    assert ("535" in error, re.search("ß|ö|xdf|xf6", error)) == (True, None)
    assert attempt(lite, url)["status"] == "succeeded"


def test_a_password_that_is_not_encoded_is_not_taken_for_the_host():
    with pytest.raises(Invalid, match="Percent-encode") as refused:
        MailServer.parse("smtp://me:p@ssword/x@mail.plant")
    assert "ssword/" not in str(refused.value)


def test_oauth_takes_the_place_of_the_password(lite, mailbox, receivers):
    provider = receivers().start()
    provider.status, provider.body = 401, b'{"error": "invalid_client", "error_description": "s3cret-value is wrong"}'
    url = mailbox.start().url.replace("remnant:p%40ss%2Fword", "remnant%40plant.example")
    client = {"smtp_oauth_url": provider.url, "smtp_oauth_client_id": "app", "smtp_oauth_client_secret": "s3cret-value"}
    mailer = Mailer(lite.db, Settings(smtp_url=url, **client))
    lite.put("/v1/subscriptions/s", {"to": A})
    assert re.search(r"invalid_client.*\(hidden\) is wrong", mailer.send_test("s"))

    token = "eyJ0" + "aB3-" * 100
    provider.status, provider.body = 200, json.dumps({"access_token": token, "expires_in": 3599}).encode()
    error = mailer.send_test("s")
    assert ("535 5.7.3" in error, "aB3-" in error) == (True, False)
    mailbox.token = token
    assert ([mailer.send_test("s") for _ in range(2)], len(provider.requests)) == ([None, None], 3)
    assert mailbox.messages[0]["From"] == "remnant@plant.example"
    assert parse_qs(provider.requests[-1][1].decode()) == {
        "grant_type": ["client_credentials"],
        "client_id": ["app"],
        "client_secret": ["s3cret-value"],
        "scope": ["https://outlook.office365.com/.default"],
    }


@pytest.mark.parametrize(
    "name", ["=?utf-8?q?x=0D=0AX-Added:_yes?=", "é =?utf-8?b?DQpYLUFkZGVkOiB5ZXM=?= " * 3 + "x", "a\x1bb"]
)
def test_an_encoded_word_in_a_name_or_an_address_stays_text(lite, relay, name):
    warn(lite, "=?utf-8?q?x=0D=0AX-Added=3A_yes?=@plant.example", name=name)
    attempt(lite, relay.url)
    (message,) = relay.messages
    assert (message["X-Added"], message["Subject"]) == (None, f"[Remnant] Replace A ({name})")


@pytest.mark.parametrize(
    ("zone", "day"), [("America/Nuuk", "2027-03-27"), ("Europe/Berlin", "2027-10-30"), ("America/Havana", "2027-03-13")]
)
@pytest.mark.parametrize("hour", ["23:30", "00:30", "02:30"])
def test_a_digest_falls_due_once_on_the_night_that_the_clocks_change(zone, day, hour):
    times = [clock.parse_time(f"{day}T12:00:00Z") + timedelta(minutes=10 * step) for step in range(6 * 24)]
    due = [digest_time(hour, Plant(time_zone=zone), now) for now in times]
    assert (len(set(due)), all(each <= now for each, now in zip(due, times, strict=True))) == (2, True)


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ({"to": [A] * 51}, "to: must have at most 50"),
        ({"to": [A, 5]}, "to.1: "),
        ({"to": A, "digest": "7:30"}, "pattern"),
    ],
)
def test_a_mistake_in_either_form_of_a_field_is_named(lite, body, words):
    detail = lite.post("/v1/subscriptions", body, expect=422)["detail"]
    assert (words in detail, ";" in detail) == (True, False)


def test_the_forms_defaults_include_alarms_and_the_page_mends_what_would_miss_one(lite):
    defaults = re.findall(r'name="events"[^>]*>\s*<option value="([^"]*)"', lite.http.get("/admin").text)
    submit(lite, "/admin", "subscription", to=A, events=defaults[0])
    submit(lite, "/admin", "webhook", url="http://127.0.0.1:9/", events=defaults[1])
    lite.put("/v1/subscriptions/morning", {"to": A, "events": [], "digest": True})
    assert "would miss an alarm" not in lite.http.get("/admin").text

    lite.put("/v1/subscriptions/old", {"to": B, "events": ["recommendation.changed"]})
    hook = lite.post("/v1/webhooks", {"url": "http://127.0.0.1:9/", "actions": ["order"]})
    assert (hook["events"], lite.http.get("/admin").text.count("would miss an alarm")) == (
        ["recommendation.changed"],
        2,
    )
    submit(lite, "/admin", "alarms_mail", id="old")
    submit(lite, "/admin", "alarms_posts", id=hook["id"])
    assert "would miss an alarm" not in lite.http.get("/admin").text

    lite.plant(PUMP | {"signal": {"alarm_level": 4.5}})
    lite.read(age=1, value=5, confirmed=True)
    with lite.db.read() as connection:
        told = [
            row.event for table in (tables.notices, tables.deliveries) for row in connection.execute(table.select())
        ]
    assert told.count("condition.changed") == 4


def test_a_relay_that_hangs_up_on_bad_addresses_still_serves_the_good(lite, relay):
    gone = [f"gone{number}@plant.example" for number in range(5)]
    relay.refusals = dict.fromkeys(gone, "550 5.1.1 User unknown")
    relay.taken = "251 Taken"
    warn(lite, A, *gone, B)
    statuses = [each["status"] for each in attempt(lite, relay.url)["recipients"]]
    assert (statuses, relay.envelopes) == (["succeeded", *["failed"] * 5, "succeeded"], [[A, B]])


def test_an_outage_does_not_use_up_the_days_for_which_a_refusal_is_tried(lite, relay, monkeypatch):
    monkeypatch.setattr(mail_sender, "_MOST_REFUSALS", 1)
    warn(lite, A)
    for said in ("451 Later", "451 Later", "550 5.4.5 Over the quota"):
        relay.refusals[A] = said
        assert attempt(lite, relay.url)["status"] == "pending"


def test_sending_again_or_dismissing_during_an_attempt_does_no_harm(lite, relay):
    warn(lite, A)
    relay.taken = "451 Later"
    email = attempt(lite, relay.url)
    relay.meanwhile = lambda: trouble.dismiss(lite.db, tables.emails, "s")
    assert attempt(lite, relay.url)["status"] == "failed"

    def meanwhile():
        resend_email(lite.db, "s", email["id"])
        assert MailSender(lite.db, Settings())._claim() is None

    relay.taken, relay.meanwhile = "250 OK", meanwhile
    resend_email(lite.db, "s", email["id"])
    assert attempt(lite, relay.url)["status"] == "succeeded"


@pytest.mark.parametrize("user", ["a", "ab", "abc"])
def test_a_login_that_the_relay_echoes_is_hidden(lite, mailbox, user):
    sent = base64.b64encode(f"\0{user}\0long-enough-password".encode()).decode()
    mailbox.options["authenticator"] = lambda *_: AuthResult(success=False, handled=False, message=f"535 Bad: {sent}")
    lite.put("/v1/subscriptions/s", {"to": A})
    url = mailbox.start().url.replace("remnant:p%40ss%2Fword", f"{user}:long-enough-password")
    error = Mailer(lite.db, Settings(smtp_url=url)).send_test("s")
    assert ("535 Bad" in error, sent[10:20] in error) == (True, False)


def test_a_host_that_is_no_name_is_an_error_and_no_crash(lite):
    warn(lite, A)
    assert "REMNANT_SMTP_URL" in attempt(lite, "smtp://mail..plant")["error"]
