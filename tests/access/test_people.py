"""Accounts: passwords, links, throttling, and what carries a person's name."""

import re
from datetime import timedelta

import pytest
from starlette.testclient import TestClient

from app import clock
from app.access import passwords
from app.access.keys import create_key
from app.errors import TooManyAttempts
from app.files.export.writing import export_plant
from app.notices.mail.mailer import Mailer
from app.settings import Settings
from app.storage import tables
from tests.support.local import HTML, LocalApi, local_client, submit
from tests.support.mail import MailBox
from tests.support.processes import remnant
from tests.support.types import LASER

PASSWORD = "four wörds will do "
ON_SQLITE = pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)


@pytest.fixture
def admin(fresh):
    fresh.plant(LASER)
    fresh.http.headers["Authorization"] = f"Bearer {create_key(fresh.db, 'admin')['key']}"
    return fresh


def browser(api):
    return LocalApi(TestClient(api.http.app, "http://127.0.0.1", client=("127.0.0.1", 1)))


def use(api, link, password=PASSWORD):
    return submit(api, link, "password", password=password, again=password)


def person(admin, name="Planner", role="write", **fields):
    """Their account, and a browser in which they are signed in."""
    account = admin.post("/v1/users", {"name": name, "role": role, **fields}, expect=201)
    own = browser(admin)
    assert use(own, account["link"]).status_code == 303
    return account, own


def sign_in(api, name="Planner", password=PASSWORD):
    return submit(browser(api), "/sign-in", "password", name=name, password=password)


def is_in(api):
    return api.http.get("/types", headers=HTML, follow_redirects=False).status_code == 200


def test_a_link_works_once_and_a_reset_signs_the_old_password_out(admin):
    account, own = person(admin)
    assert "pass it on" in account["warnings"][0]
    assert (is_in(own), use(browser(admin), account["link"]).status_code) == (True, 404)
    assert sign_in(admin, " PLANNER ", "four wo\u0308rds will do ").status_code == 303
    with admin.db.read() as connection:
        stored = str([connection.execute(table.select()).all() for table in tables.metadata.sorted_tables])
    assert ("$argon2id$" in stored, "will do" in stored, account["link"][-20:] in stored) == (True, False, False)

    old, new = (admin.post(f"/v1/users/{account['id']}/link")["link"] for _ in range(2))
    assert [browser(admin).http.get(link).status_code for link in (old, new, new)] == [404, 200, 200]
    assert "12 to 256" in use(browser(admin), new, "short").text
    assert is_in(own)
    use(browser(admin), new, "another few words")
    assert (is_in(own), sign_in(admin).status_code) == (False, 200)


@ON_SQLITE
def test_a_link_runs_out(admin, monkeypatch):
    link = admin.post("/v1/users", {"name": "Planner", "role": "read"})["link"]
    later = clock.now() + timedelta(days=8)
    monkeypatch.setattr(clock, "now", lambda: later)
    assert use(browser(admin), link).status_code == 404


@pytest.mark.long
def test_wrong_passwords_are_throttled_with_no_hint_of_which_names_exist(admin, monkeypatch):
    person(admin)

    def page(name):
        answer = sign_in(admin, name, "a wrong guess")
        return answer.status_code, re.sub(r'value="[^"]*"', "", answer.text)

    known, unknown = ([page(name) for _ in range(6)] for name in ("Planner", "Nobody at all"))
    assert (known == unknown, [status for status, _ in known]) == (True, [200] * 5 + [429])
    assert sign_in(admin).status_code == 429
    assert passwords.sign_in(admin.db, "Planner", PASSWORD, "192.0.2.7")
    later = clock.now() + timedelta(minutes=16)
    monkeypatch.setattr(clock, "now", lambda: later)
    assert sign_in(admin).status_code == 303


@pytest.mark.parametrize(
    ("limit", "tries"), [("_FOR_A_NAME", ["a1", "a2", "a3"]), ("_FROM_ONE_ADDRESS", ["a1", "b1", "c1"])]
)
def test_neither_many_addresses_nor_many_names_get_round_it(lite, monkeypatch, limit, tries):
    monkeypatch.setattr(passwords, limit, 2)
    assert [passwords.sign_in(lite.db, name, "guess", address) for name, address in tries[:2]] == [None, None]
    with pytest.raises(TooManyAttempts):
        passwords.sign_in(lite.db, tries[2][0], "guess", tries[2][1])


def test_a_name_of_a_million_accents_is_refused_at_once(lite):
    """Normalising all of it would take half an hour."""
    assert passwords.sign_in(lite.db, "a" + "\u0301" * 500_000 + "\u0316" * 500_000, "guess", "") is None


def test_disabling_ends_sign_ins_links_and_e_mails_and_enabling_brings_back_only_the_e_mails(admin, tmp_path):
    account, own = person(admin, role="read")
    path = f"/v1/users/{account['id']}"
    submit(own, "/me", "subscription", to="planner@plant.example", events="recommendation.changed")
    link = admin.post(f"{path}/link")["link"]
    admin.delete(path)
    assert (is_in(own), sign_in(admin).status_code) == (False, 200)
    admin.read(age=3000, value=9.5)
    export_plant(admin.db, tmp_path)
    assert "planner@" not in (tmp_path / "remnant.json").read_text()

    admin.put(path, admin.get(path) | {"disabled": False, "email": "new@plant.example"})
    assert (is_in(own), use(browser(admin), link).status_code) == (False, 404)
    admin.event("replacement", age=3100)
    Mailer(admin.db, Settings(smtp_url=(relay := MailBox().start()).url)).tick(clock.now() + timedelta(seconds=3))
    relay.stop()
    assert (relay.envelopes, relay.messages[0]["Subject"]) == ([["new@plant.example"]], "[Remnant] Keep running A")


@ON_SQLITE
def test_responses_findings_jobs_and_the_trail_carry_the_name(admin):
    account, own = person(admin, "<Planner>")
    admin.read(age=3000, value=9.5)
    submit(own, "/assets/A", "finding", finding="defect")
    submit(own, "/assets/A", "response", response="dismissed", note="It is being phased out.")
    assert [admin.items(f"/v1/assets/A/{name}")[0]["actor"] for name in ("findings", "responses")] == ["<Planner>"] * 2
    imported = admin.upload("asset,age,value\nA,1,0\n")
    submit(own, "/imports", "undo", id=imported["id"])
    admin.run_jobs()
    for kind in ("response", "import"):
        entry = admin.items("/v1/audit", kind=kind)[0]
        assert (entry["actor"], entry["user_id"], entry["key_id"]) == ("<Planner>", account["id"], None)
    assert "<Planner>" not in own.http.get("/assets/A").text + admin.http.get("/admin/people").text


@ON_SQLITE
def test_a_person_changes_their_own_password_and_a_new_role_holds_at_once(admin):
    account, own = person(admin, role="admin")
    assert "cannot disable yourself" in submit(own, "/admin/people", "disable", id=account["id"]).text
    new = {"password": "another few words", "again": "another few words"}
    assert "is not right" in submit(own, "/me", "password", old_password="a wrong guess", **new).text
    submit(own, "/me", "password", old_password=PASSWORD, **new)
    assert (is_in(own), sign_in(admin, password=new["password"]).status_code) == (True, 303)
    submit(admin, "/admin/people", "role", id=account["id"], role="read")
    assert own.http.get("/admin", headers=HTML).status_code == 403


@ON_SQLITE
def test_names_are_unique_and_the_first_account_closes_the_server(fresh):
    fresh.post("/v1/users", {"name": "Planner", "role": "write"}, expect=422)
    fresh.post("/v1/users", {"name": "Local", "role": "admin"}, expect=422)
    link = fresh.post("/v1/users", {"name": "Reliability", "role": "admin"}, expect=201)["link"]
    fresh.get("/v1/fleet", expect=401)
    use(fresh, link)
    assert "already a person" in submit(fresh, "/admin/people", "invite", name="ｒeliability", role="read").text


def test_an_invitation_is_mailed_and_not_kept(sqlite_url, mailbox):
    with local_client(
        sqlite_url, smtp_url=mailbox.start().url, root_path="/r", public_url="https://remnant.plant.example/"
    ) as client:
        invited = (api := LocalApi(client)).post(
            "/v1/users", {"name": "Ré", "role": "admin", "email": "r@plant.example"}
        )
        with api.db.read() as connection:
            assert connection.execute(tables.emails.select()).all() == []
    assert (invited["warnings"], invited["link"].partition("?")[0]) == (
        [],
        "https://remnant.plant.example/r/set-password",
    )
    assert invited["link"] in mailbox.messages[0].get_content()


@pytest.mark.long
def test_the_command_makes_the_first_admin_and_rescues_one(sqlite_url, start):
    server = start(database_url=sqlite_url)
    settings = {"database_url": sqlite_url}
    made = remnant("users", "create", "Reliability", "--role", "admin", "--password", typed=f"{PASSWORD}\n", **settings)
    server.api.get("/v1/fleet", expect=401)
    assert submit(server.api, "/sign-in", "password", name="reliability", password=PASSWORD).status_code == 303, made
    remnant("users", "disable", "reliability", **settings)
    assert not is_in(server.api)
    remnant("users", "enable", "Reliability", **settings)
    use(server.api, link := remnant("users", "link", "Reliability", "--url", server.url, **settings).stdout.split()[-1])
    assert is_in(server.api)
    assert link[-20:] not in server.log.read_text()
