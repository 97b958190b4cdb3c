"""Signing in, and the first week's e-mail, in real Chromium."""

import pytest
from playwright.sync_api import expect

from app import clock
from app.demo.samples import sample_files
from tests.support.browser import fill, import_file, press, use_the_fit
from tests.support.processes import remnant
from tests.support.services import until

pytestmark = pytest.mark.long
PASSWORD = "four words will do"


def choose_a_password(page):
    fill(page, Password=PASSWORD, Password_again=PASSWORD)
    press(page, "Save and sign in")


def test_an_admin_invites_a_person_who_signs_in_on_a_phone_and_is_shut_out(sqlite_url, start, visit):
    server = start(database_url=sqlite_url)
    made = remnant("users", "create", "Reliability", "--role", "admin", "--url", server.url, database_url=sqlite_url)
    choose_a_password(admin := visit(server, made.stdout.split()[-1]))
    admin.goto("/admin")
    admin.get_by_role("link", name="people").click()
    fill(admin, Name="Planner")
    press(admin, "Invite")
    choose_a_password(phone := visit(server, admin.get_by_label("The link for Planner").input_value(), width=390))
    press(phone, "Sign out")
    fill(phone, Name="planner ", Password=PASSWORD)
    press(phone, "Sign in")
    expect(phone.get_by_role("link", name="Planner")).to_be_visible()
    expect(phone.get_by_role("link", name="Admin")).to_have_count(0)
    assert phone.evaluate("document.documentElement.scrollWidth") <= 390
    press(admin, "Disable")
    phone.reload()
    expect(phone.get_by_role("heading", level=1)).to_have_text("Sign in")


def test_the_first_week_s_e_mail_arrives_with_every_step_in_the_browser(sqlite_url, start, visit, mailbox, tmp_path):
    for name, text in sample_files(clock.now().date()).items():
        (tmp_path / name).write_text(text)
    page = visit(start(database_url=sqlite_url, smtp_url=mailbox.start().url))
    import_file(page, tmp_path / "readings.csv")
    page.goto("/types/bearing")
    fill(page, Failure_threshold="7.1", Alarm_level="4.5", Planned_replacement="800", Failure="9000")
    press(page, "Save")
    press(page, "Apply it")
    import_file(page, tmp_path / "work-orders.csv", CM="breakdown", PM="replacement", LUBE="ignore")
    press(page, "Learn the model")
    use_the_fit(page)
    page.goto("/admin")
    fill(page, Send_to="planner@plant.example")
    press(page, "Subscribe")
    page.goto("/assets/P-101")
    fill(page, Value="5.2")
    press(page, "Save the reading")
    until(lambda: [each for each in mailbox.messages if "Inspect P-101" in each.get_content()])


def single_sign_on(visit, server, provider, subject, tamper=None):
    page = visit(server, "/types", provider=provider.url)
    page.get_by_role("link", name="Use single sign-on").click()
    if tamper:
        page.goto(tamper(page.url))
    page.get_by_placeholder("sub").fill(subject)
    press(page, "Authorize")
    return page


def test_single_sign_on_gives_the_role_of_the_group_and_nothing_without_one(sqlite_url, start, visit, provider):
    server = start(database_url=sqlite_url, oidc_write_groups="fitters, planners", **provider.settings)
    server.api.get("/v1/fleet", expect=401)
    provider.knows("1", name="Planner", email="planner@plant.example", groups=["staff", "planners", "remnant-read"])
    provider.knows("2", name="Planner", groups=["remnant-admin"])
    provider.knows("3", name="Visitor", groups=["staff"])
    planner, admin, visitor = (single_sign_on(visit, server, provider, subject) for subject in "123")
    assert planner.url == f"{server.url}/types"
    planner.goto("/me")
    expect(planner.locator("main")).to_contain_text("You may read and write")
    expect(planner.get_by_label("Your address")).to_have_value("planner@plant.example")
    expect(visitor.get_by_role("alert")).to_contain_text("none of the groups")
    assert visitor.request.get("/v1/fleet").status == 401

    admin.goto("/admin/people")
    expect(admin.locator("tbody tr")).to_have_count(2)
    press(admin, "Disable")
    assert planner.request.get("/v1/fleet").status == 401
    expect(single_sign_on(visit, server, provider, "1").get_by_role("alert")).to_contain_text("disabled")
    provider.knows("2", name="Planner", groups=[])
    expect(single_sign_on(visit, server, provider, "2").get_by_role("alert")).to_contain_text("none of the groups")
    assert admin.request.get("/v1/fleet").status == 401


def test_a_wrong_state_nonce_issuer_or_audience_signs_nobody_in(sqlite_url, start, visit, provider):
    server = start(database_url=sqlite_url, **provider.settings)
    for words, claims, tamper in [
        ("state", {}, lambda url: url.replace("state=", "state=x")),
        ("nonce", {}, lambda url: url.replace("nonce=", "nonce=x")),
        ("iss", {"iss": "http://127.0.0.1:9"}, None),
        ("aud", {"aud": ["another"], "azp": "remnant"}, None),
        ("aud", {"aud": ["remnant", "another"], "azp": "remnant"}, None),
        ("exp", {"exp": 1_000_000}, None),
    ]:
        provider.knows("1", groups=["remnant-admin"], **claims)
        page = single_sign_on(visit, server, provider, "1", tamper)
        expect(page.get_by_role("alert")).to_contain_text(words, timeout=5000)
        assert page.request.get("/v1/fleet").status == 401
    provider.knows("1", groups=["remnant-admin"])
    assert single_sign_on(visit, server, provider, "1").request.get("/v1/users").status == 200
