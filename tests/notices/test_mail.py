from datetime import timedelta

import pytest

from app import clock
from app.errors import Invalid
from app.notices.mail.mailer import Mailer, digest_time
from app.notices.mail.smtp import MailServer
from app.settings import Settings
from app.site.plant import Plant
from tests.support.client import pointers
from tests.support.services import until
from tests.support.types import COSTS, LASER

TO = {"to": "planner@plant.example"}


def tick(api, url, **later):
    Mailer(api.db, Settings(smtp_url=url)).tick(clock.now() + timedelta(**later or {"seconds": 3}))


def test_a_change_is_mailed_with_its_link_and_users_text_stays_text(api, mailbox):
    api.put("/v1/plant", {"name": "Hall\r\nBcc: x@y.example", "currency": "EUR"})
    api.plant(LASER, "Lä/1", name="<b>Cutter</b>\nBcc: z@y.example", tags=["hall"])
    api.plant(LASER, "other")
    api.post("/v1/subscriptions", TO | {"tag": "hall"})
    for asset_id in ("Lä/1", "other"):
        api.read(asset_id, age=3000, value=9.5)
    tick(api, mailbox.start().url)
    (message,) = mailbox.messages
    assert "Replace Lä/1" in message["Subject"]
    assert message["Bcc"] is None
    assert message.get_content_type() == "text/plain"
    text = message.get_content()
    assert "http://127.0.0.1/assets/L%C3%A4%2F1" in text
    assert " EUR" in text
    assert "other" not in text


@pytest.mark.long
def test_a_change_of_costs_that_moves_500_assets_is_one_message(lite, mailbox):
    lite.put("/v1/asset-types/t", LASER)
    lite.upload("asset,age,value\n" + "".join(f"A{index},3000,7.0\n" for index in range(500)), type_id="t")
    lite.post("/v1/subscriptions", TO)
    lite.put("/v1/asset-types/t", LASER | {"costs": COSTS | {"failure": 1e12}})
    assert lite.advice("A7")["action"] != "run"  # A poll gets ahead of the job.
    tick(lite, mailbox.start().url)
    assert mailbox.messages == []
    lite.run_jobs()
    tick(lite, mailbox.url)
    (message,) = mailbox.messages
    assert "and 499 more" in message["Subject"]
    assert "And 450 more" in message.get_content()


def test_a_digest_comes_once_each_morning_with_what_needs_a_person(api, mailbox):
    api.plant(LASER, "A", "B", "C")
    for asset_id in "AB":
        api.read(asset_id, age=3000, value=9.5)
    api.post("/v1/assets/B/responses", {"response": "dismissed", "note": "A loose sensor."})
    api.post("/v1/subscriptions", TO | {"digest": True})
    for _ in range(2):
        tick(api, mailbox.url if mailbox.controller else mailbox.start().url, days=1)
    (message,) = mailbox.messages
    assert message["Subject"].endswith("1 asset needs attention")
    assert "Replace A\r\n" in message.get_content()


def test_a_digest_names_the_task_that_is_open_whatever_the_action(lite, mailbox):
    by_age = {"time_unit": "day", "model": {"family": "weibull", "shape": 6, "scale": 400}, "costs": COSTS}
    lite.put("/v1/asset-types/seal", by_age)
    lite.put("/v1/assets/new", {"type_id": "seal"})
    planned_age = lite.advice("new")["replacement"]["age"]
    installed_at = clock.now() - timedelta(days=planned_age - 5)
    lite.put("/v1/assets/soon", {"type_id": "seal", "installed_at": installed_at.isoformat()})
    lite.plant(LASER, "planned", "late")
    for asset_id, response, days in (("planned", "planned", 1), ("late", "deferred", 300)):
        until = clock.now() + timedelta(days=days)
        lite.read(asset_id, age=3000, value=9.5, at=clock.now().isoformat())
        answer = {"response": response, "until": until.isoformat(), "accept_risk": response == "planned"}
        lite.post(f"/v1/assets/{asset_id}/responses", answer)
    assert [lite.advice(each)["action"] for each in ("soon", "planned")] == ["run", "replace"]

    lite.post("/v1/subscriptions", TO | {"digest": True})
    tick(lite, mailbox.start().url, days=1)
    (message,) = mailbox.messages
    text = message.get_content()
    assert "Plan to replace soon\r\n" in text
    assert "Order the spare for planned\r\n" in text
    assert "Replace late\r\n" in text
    assert "The chance that it fails before" in text
    assert "Inspect" not in text


def test_the_morning_is_the_plants_own_across_a_change_of_the_clocks():
    times = [clock.parse_time(each) for each in ("2027-03-28T03:59:00Z", "2027-03-28T04:00:00Z")]
    due = [digest_time(True, Plant(time_zone="Europe/Berlin"), now) for now in times]
    assert due == [clock.parse_time("2027-03-27T05:00:00Z"), times[1]]


def test_a_wrong_password_or_certificate_keeps_the_email_and_a_wrong_address_fails_it(lite, mailbox):
    lite.plant(LASER)
    lite.put("/v1/subscriptions/good", TO)
    lite.read(age=3000, value=9.5)
    mailbox.start()
    for url, word in ((mailbox.url.replace("ss%2F", ""), "535"), (mailbox.url.split("?")[0], "CERTIFICATE")):
        assert word in Mailer(lite.db, Settings(smtp_url=url)).send_test("good")
    tick(lite, url)
    assert [each["status"] for each in lite.items("/v1/subscriptions/good/letters")] == ["pending"]

    lite.put("/v1/subscriptions/bad", {"to": "nobody@plant.example"})
    lite.event("replacement", age=3100)
    tick(lite, mailbox.url)
    (email,) = lite.items("/v1/subscriptions/bad/letters")
    assert email["status"] == "failed"
    assert "550" in email["error"]


@pytest.mark.parametrize("to", ["planner", "a@b.example\r\nBcc: c@d.example", "A <a@b.example>", ["a@b.example", ""]])
def test_an_address_is_one_address(lite, to):
    assert pointers(lite.post("/v1/subscriptions", {"to": to}, expect=422)) == ["#/to"]


@pytest.mark.parametrize(
    "url", ["mail.plant", "http://mail.plant", "smtp://mail:x", "smtp://mail?ssl=1", "smtp://mail?ca=/none"]
)
def test_a_bad_setting_is_named(url):
    with pytest.raises(Invalid, match="REMNANT_SMTP_URL"):
        MailServer.parse(url)


@pytest.mark.long
def test_no_message_is_lost_when_the_server_is_killed_and_the_mail_server_is_down(database_url, start, mailbox):
    def emails():
        return server.api.items("/v1/subscriptions/s/letters")

    server = start(database_url=database_url, smtp_url=mailbox.url)
    server.api.plant(LASER, "A", "B")
    server.api.put("/v1/subscriptions/s", TO)
    server.api.read("A", age=3000, value=9.5)
    until(lambda: [each for each in emails() if each["error"]])
    server.api.read("B", age=3000, value=9.5)
    server.kill()
    mailbox.start()
    server.start()
    until(lambda: [each["status"] for each in emails()] == ["succeeded"] * 2)
    assert sorted(message["Subject"] for message in mailbox.messages) == ["[Remnant] Replace A", "[Remnant] Replace B"]
