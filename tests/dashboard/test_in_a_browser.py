"""The pages in real Chromium."""

import re
import subprocess
from types import SimpleNamespace

import numpy as np
import pytest
from playwright.sync_api import expect

from app import clock
from app.demo.samples import sample_files
from app.engine.asset_type import AssetType
from tests.support.browser import import_file, press, use_the_fit
from tests.support.client import ago
from tests.support.processes import remnant
from tests.support.services import ROOT, free_port, is_listening, program, until
from tests.support.simulation.lives import simulated_lives
from tests.support.types import HIDDEN, LASER, with_model


def charts_are_drawn(page, count):
    expect(page.locator(".chart .main-svg .trace").first).to_be_attached()
    expect(page.locator(".chart.js-plotly-plot")).to_have_count(count)


@pytest.mark.long
def test_a_first_run_leads_from_a_file_to_advice(sqlite_url, start, visit, tmp_path):
    lives = simulated_lives(AssetType(**LASER), 10, readings=10, censoring=0.9)
    rows = [
        f"L{life.asset_id};{age:.0f};{value:.3f}".replace(".", ",") for life in lives for age, value in life.readings
    ]
    (tmp_path / "wear.csv").write_text(
        "\n".join(["Pos;Alter;Messwert;Ort", *(f"{row};x" for row in rows), "LS1;7;Bad Data;x"])
    )
    page = visit(start(database_url=sqlite_url))
    expect(page.get_by_role("heading", level=1)).to_have_text("Start with your plant's history")
    page.get_by_label("File", exact=True).set_input_files(tmp_path / "wear.csv")
    page.get_by_label("Kind of part").fill("Laser/diode")
    press(page, "Preview")
    expect(page.get_by_role("status")).to_contain_text("No column says which asset a row is for. Mark one as “Asset”")
    with page.expect_navigation():
        page.get_by_label("Role of Pos").select_option("Asset")
    expect(page.get_by_text("'Bad Data' is not a number")).to_be_visible()
    press(page, "Import it")
    for label, value in {"Failure threshold": "10", "Planned replacement": "1000", "Failure": "lots"}.items():
        page.get_by_label(label, exact=True).fill(value)
    press(page, "Learn the model")
    expect(page.get_by_label("Planned replacement")).to_have_value("1000")
    expect(page.get_by_label("Failure", exact=True)).to_be_focused()
    page.keyboard.press("Control+A")
    page.keyboard.type("5000")
    with page.expect_navigation():
        page.keyboard.press("Enter")
    press(page, "Apply it")
    use_the_fit(page)
    page.get_by_role("link", name="See what to do").click()
    expect(page.locator(".fleet tbody tr")).to_have_count(10)
    expect(page.locator(".fleet").last).to_contain_text(re.compile(r"limit 10; may fail in \d+"))


@pytest.mark.long
def test_work_orders_lead_to_advice_with_only_names_and_costs_typed(sqlite_url, start, visit, tmp_path):
    rng = np.random.default_rng(1)
    rows = ["WONUM,ASSETNUM,WORKTYPE,STATUS,ACTFINISH,ACTCOST", f"1,P-0,PM,CAN,{ago(days=3)},0"]
    for pump in range(8):
        days = 1500.0
        while (days := days - min(life := 200 * rng.weibull(3), 230)) > 0:
            rows.append(f"{len(rows)},P-{pump},{'Z1' if life < 230 else 'PM'},CLOSE,{ago(days=days)},{life:.2f}")
    (tmp_path / "orders.csv").write_text("\n".join(rows))
    server = start(database_url=sqlite_url)
    page = visit(server)
    page.get_by_label("File", exact=True).set_input_files(tmp_path / "orders.csv")
    page.get_by_label("Kind of part").fill("Seal")
    press(page, "Preview")
    expect(page.get_by_label("Meaning of PM")).to_have_value("replacement")
    with page.expect_navigation():
        page.get_by_label("Meaning of Z1").select_option("breakdown")
    expect(page.get_by_text("and 8 still running")).to_be_visible()
    page.get_by_label("Keep as a profile").fill("Monthly")
    press(page, "Import it")
    page.get_by_label("Planned replacement").fill("300")
    page.get_by_label("Failure", exact=True).fill("2400")
    press(page, "Learn the model")
    expect(page.get_by_text("B10 life")).to_be_visible()
    charts_are_drawn(page, 2)
    use_the_fit(page)
    page.get_by_role("link", name="See what to do").click()
    expect(page.locator(".fleet tbody tr")).to_have_count(8)
    assert server.api.get("/v1/asset-types/Seal")["model"]["scale"] == pytest.approx(200 * 24, rel=0.15)

    page.get_by_role("link", name="Import").click()
    page.get_by_label("File", exact=True).set_input_files(tmp_path / "orders.csv")
    page.get_by_label("Kind of part").fill("Seal")
    page.get_by_label("Read it as").select_option("Monthly")
    press(page, "Preview")
    expect(page.get_by_text("and 8 still running")).to_be_visible()


@pytest.mark.long
def test_an_operators_day_on_the_demo(start, visit, tmp_path):
    demo = start("demo", database_url=f"sqlite:///{tmp_path}/real.db")
    fleet = demo.api.items("/v1/fleet")
    assert {row["action"] for row in fleet} == {"replace", "repair", "order", "inspect", "run"}
    assert any(row["stale"] for row in fleet)
    assert len({each["model"]["family"] for each in demo.api.items("/v1/asset-types") if "model" in each}) == 8
    assert not (tmp_path / "real.db").exists()
    page = visit(demo)
    expect(page.get_by_text("This plant is simulated.")).to_be_visible()
    page.get_by_role("link", name="Replace").click()
    page.get_by_role("link", name="LAS-102").click()
    charts_are_drawn(page, 4)
    page.get_by_label("Note").fill("Swapped at shift change")
    press(page, "Record it")
    expect(page.get_by_label("Advice", exact=True)).to_contain_text("Keep running")
    assert demo.api.get("/v1/parts/LD-808")["on_hand"] == 0

    page.goto("/assets/LAS-101")
    page.get_by_label("Value").fill("9,4")
    press(page, "Save the reading")
    expect(page.get_by_label("Advice", exact=True)).to_contain_text("Replace")
    press(page, "Withdraw")
    expect(page.get_by_label("Advice", exact=True)).to_contain_text("Keep running")

    page.get_by_role("link", name="Spares").click()
    shelf, wanted = (
        page.get_by_role("region", name="LD-808", exact=True),
        demo.api.get("/v1/parts/LD-808/recommendation")["order_now"],
    )
    shelf.get_by_role("button", name="Record the order").click()
    expect(shelf).to_contain_text("Nothing to order this week.")
    shelf.get_by_role("button", name="Receive").click()
    until(lambda: demo.api.get("/v1/parts/LD-808")["on_hand"] == wanted > 0)

    page.goto("/types/drive-belt")
    page.get_by_label("Failure (€)", exact=True).fill("300")
    press(page, "Save")
    press(page, "Apply it")
    assert demo.api.advice("BLT-501")["replacement"] is None
    page.get_by_label("Family for the backtest").select_option("weibull")
    page.get_by_role("button", name="Backtest").click()
    charts_are_drawn(page, 2)

    page.goto("/jobs")
    page.get_by_text("Inspection policy", exact=True).click()
    press(page, "Start the inspection policy")
    expect(page.get_by_role("heading", name="The policy")).to_be_visible()

    phone = visit(demo, width=360)
    for path in (
        "/",
        "/assets/GBX-701",
        "/assets/BLT-502",
        "/assets/CWP-902",
        "/assets/EXF-601",
        "/round",
        "/new-type?preset=vibration",
        "/types",
        "/types/drive-belt",
        "/spares",
        "/budget",
        "/jobs",
        "/import",
        page.url,
    ):
        phone.goto(path)
        assert phone.evaluate("document.documentElement.scrollWidth") == 360, path
    phone.goto("/docs")
    expect(phone.get_by_text("/v1/evaluate").first).to_be_visible()


@pytest.mark.long
def test_a_first_day_with_no_history(sqlite_url, start, visit):
    server = start(database_url=sqlite_url)
    page = visit(server)
    page.get_by_role("link", name="Start from a few questions").click()
    page.get_by_role("link", name="Vibration velocity").click()
    page.get_by_label("size").select_option("large")
    page.get_by_label("mounting").select_option("flexible")
    page.get_by_role("button", name="Show its levels").click()
    answers = {
        "What kind of part": "pump",
        "At what reading would you inspect": "6",
        "At what reading has it failed": "7.1",
        "as planned": "300",
        "When it fails": "2400",
    }
    for label, value in answers.items():
        page.get_by_label(label).fill(value)
    press(page, "Create the type")
    page.get_by_label("Id", exact=True).fill("P-1")
    press(page, "Add it")
    expect(page.get_by_label("Advice", exact=True)).to_contain_text("No advice yet")
    rows = [
        {"asset_id": "P-1", "at": ago(days=60 - day), "value": 1.0 + day % 3 / 50 + 1.3 * (day > 24)}
        for day in range(30)
    ]
    server.api.post("/v1/readings", {"readings": rows})

    page.get_by_role("link", name="Fleet").click()
    page.get_by_role("link", name="Inspect").click()
    expect(page.locator(".fleet tbody tr")).to_contain_text(re.compile("Inspect.*Provisional", re.S))
    page.get_by_role("link", name="Round").click()
    page.get_by_role("link", name="Its advice and history").click()
    press(page, "Accept as the new normal")
    expect(page.get_by_role("heading", name="Condition: normal")).to_be_visible()
    page.get_by_text("This asset's own limits").click()
    page.get_by_label("Warning level").fill("2")
    press(page, "Save the limits")
    expect(page.get_by_role("heading", name="Condition: watch")).to_be_visible()
    assert server.api.get("/v1/asset-types/pump")["signal"]["alarm_level"] == 6


@pytest.mark.long
def test_names_stay_text_the_fleet_refreshes_and_a_reader_signs_in(sqlite_url, start, visit):
    server, hostile = start(database_url=sqlite_url), "<img src=//example.invalid/x onerror=alert(1)></script><b>%{x}"
    spec = with_model(HIDDEN, labels=[hostile, "b", "c"]) | {
        "name": hostile,
        "time_unit": hostile,
        "policy": {"objective": "run_to_failure"},
    }
    server.api.plant(spec, hostile, name=hostile, tags=[hostile])
    server.api.read(hostile, age=1, value=hostile)
    server.api.event("spare_ordered", hostile, age=1, note=hostile)
    page = visit(server)
    page.clock.install()
    page.goto("/")
    server.api.event("failure", hostile, age=2)
    page.clock.fast_forward(16_000)
    expect(page.locator(".fleet")).to_contain_text("Failed")
    key = remnant("keys", "create", "--role", "read", database_url=sqlite_url).stdout.split()[-1]
    page = visit(server)
    page.get_by_label("Key").fill(key)
    press(page, "Sign in")
    page.get_by_role("link", name=hostile).click()
    charts_are_drawn(page, 1)
    expect(page.locator(".chart .ytick").first).to_have_text(hostile)
    expect(page.get_by_role("heading", level=1)).to_have_text(f"{hostile} {hostile}")
    expect(page.get_by_role("button")).to_have_text(["Sign out (read)"])
    press(page, "Sign out (read)")
    page.goto("/")
    expect(page.get_by_role("heading", level=1)).to_have_text("Sign in")


@pytest.mark.long
@pytest.mark.parametrize("host", ["$http_host", "$host"])
def test_behind_the_manual_s_nginx(sqlite_url, start, visit, tmp_path, host):
    key = remnant("keys", "create", "--role", "admin", database_url=sqlite_url).stdout.split()[-1]
    server, port = start(database_url=sqlite_url, root_path="/remnant"), free_port()
    location = re.search(r"```nginx\n(.*?)```", (ROOT / "docs" / "operating.md").read_text(), re.S)[1]
    location = location.replace(":8000", f":{server.port}").replace("$http_host", host)
    folders = "".join(
        f"{kind}_temp_path {tmp_path}/{kind};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    )
    (tmp_path / "nginx.conf").write_text(
        f"daemon off; master_process off; pid {tmp_path}/pid; events {{}} "
        f"http {{ access_log off; {folders} server {{ listen 127.0.0.1:{port}; {location} }} }}"
    )
    nginx = subprocess.Popen([program("nginx"), "-e", "stderr", "-c", tmp_path / "nginx.conf"])
    try:
        until(lambda: is_listening(port))
        url = f"http://127.0.0.1:{port}/remnant"
        api, headers = server.api, {"Authorization": f"Bearer {key}"}
        api.put(f"{url}/v1/asset-types/t", LASER, headers=headers)
        api.put(f"{url}/v1/assets/Line%2F1", {"type_id": "t"}, headers=headers)
        rows = "asset,age,value,note\n" + "".join(f"Line/1,{age},1,{'x' * 2000}\n" for age in range(1, 1000))
        assert api.post(f"{url}/v1/imports", content=rows, headers=headers, wait=60)["result"]["accepted"] == 999

        page = visit(SimpleNamespace(url=url), f"{url}/")  # A request outside the sub-path fails the test.
        page.get_by_label("Key").fill(key)
        press(page, "Sign in")
        page.get_by_role("link", name="Line/1").click()
        expect(page.locator(".chart.js-plotly-plot").first).to_be_visible()
        page.get_by_role("link", name="API").click()
        expect(page.get_by_text("/v1/fleet", exact=True)).to_be_visible()
    finally:
        nginx.kill()
        nginx.wait()


@pytest.mark.long
def test_one_part_from_a_rising_reading_to_the_scorecard(sqlite_url, start, visit, mailbox, receivers):
    receiver = receivers().start()
    server = start(database_url=sqlite_url, smtp_url=mailbox.start().url, webhook_allow="127.0.0.1")
    server.api.plant(LASER, "L1", installed_at=ago(hours=3000))
    server.api.read("L1", at=ago(hours=250), value=6.0)

    def fill(**fields):
        for label, text in fields.items():
            page.get_by_label(label.replace("_", " "), exact=True).fill(text)

    page = visit(server, "/admin")
    fill(Time_zone="America/Chicago", Currency="$")
    press(page, "Save")
    fill(Send_to="planner@plant.example")
    press(page, "Subscribe")
    fill(
        URL=receiver.url,
        Template='{"wonum": "{{work_key}}", "description": "{{action}} {{asset_id}}"}',
        Headers="apikey: k",
    )
    page.get_by_label("Tell it of").select_option("Advice alone")
    press(page, "Add the webhook")
    fill(What_it_is_for="Planner")
    press(page, "Make the key")
    expect(page.get_by_role("status")).to_contain_text("rmn_")

    page.goto("/assets/L1")
    expect(page.locator("#reading-at-help")).to_contain_text("America/Chicago")
    fill(Value="9.3")
    press(page, "Save the reading")
    until(lambda: mailbox.messages and receiver.requests)
    (order,), text = receiver.messages, mailbox.messages[0].get_content()
    assert order["description"] == "replace L1"
    assert "$" in text
    page.goto("/")
    expect(page.locator("h1")).to_have_text("1 of 1 asset needs attention, 1 today")

    page.goto(re.search(r"http\S+", text)[0])
    fill(Date=ago(days=-3)[:10], Work_order=order["wonum"])
    press(page, "Save the response")
    expect(page.get_by_role("alert")).to_contain_text("Not saved yet. Its spare is not ordered")
    press(page, "Accept the risk and save")
    expect(page.get_by_text("Expected cost of waiting")).to_be_visible()
    page.goto("/spares")
    press(page, "It is ordered")
    page.goto("/")
    expect(page.locator("h1")).to_contain_text("None of 1")
    page.goto("/assets/L1")
    press(page, "Record it")
    expect(page.get_by_text("Answer this advice")).to_be_visible()

    page.goto("/types/t")
    expect(page.locator("#scorecard")).to_contain_text("followed in time in 1 of 1")
    page.goto("/admin/audit")
    expect(page.locator("tr", has_text="Response created")).to_contain_text("Planner")


@pytest.mark.long
def test_a_wrong_import_is_undone_and_the_right_one_has_18_failures(sqlite_url, start, visit, tmp_path):
    (path := tmp_path / "work-orders.csv").write_text(sample_files(clock.now().date())["work-orders.csv"])
    page = visit(server := start(database_url=sqlite_url))
    import_file(page, path, CM="breakdown", PM="replacement", LUBE="breakdown")
    expect(page.locator(".reason")).to_contain_text("73 failed")
    page.get_by_role("link", name="Import", exact=True).click()
    expect(page.get_by_role("region", name="Past imports")).to_contain_text("work-orders.csv")
    press(page, "Undo…")
    expect(page.locator(".reason")).to_have_text(re.compile(r"withdraws \d+ events, removes 12 assets .* 1 type"))
    assert len(server.api.items("/v1/assets")) == 12
    press(page, "Undo the import")
    expect(page.get_by_role("heading", level=1)).to_have_text("The import is undone")
    import_file(page, path, CM="breakdown", PM="replacement", LUBE="ignore")
    expect(page.locator(".reason")).to_contain_text("18 failed")
