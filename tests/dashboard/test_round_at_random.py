"""Random work on the round in real Chromium, against a plain list of what the person has entered."""

import random

import pytest
from playwright.sync_api import expect

from tests.support.client import ago

SENSORS = ("bearing", "winding", "outlet")
POINTS = {"PUMP": ["value"], "FAN": [f"values/{name}" for name in SENSORS], "PRESS": ["value"]}
STEPS = 45


def plant(api):
    api.plant({"time_unit": "day", "inspection_interval": 7}, "PUMP", "FAN", installed_at=ago(days=60))
    api.plant({"time_unit": "cycle"}, "PRESS", type_id="press")
    for week in range(4):
        at, value = ago(days=36 - 7 * week), 50 + week % 2
        api.read("PUMP", at=at, value=value)
        api.read("FAN", at=at, values=dict.fromkeys(SENSORS, value))
        api.read("PRESS", age=week + 1, value=value)


class Technician:
    def __init__(self, page, server, rng):
        self.page, self.server, self.rng = page, server, rng
        self.entries = {name: [] for name in POINTS}
        """What stands, in order: each has its `numbers`, `note` and `finding`."""
        self.count = 0
        self.network = "up"
        page.context.route("**/*", self.route)

    def route(self, route):
        is_an_entry = route.request.method == "POST"
        if self.network == "up" or not (is_an_entry or "days=0" in route.request.url):
            return route.continue_()
        if self.network == "loses answers" and is_an_entry:
            route.fetch()
        return route.abort()

    def open(self, name):
        point = self.page.locator(f"[data-asset={name}]")
        if not point.count() or self.rng.random() < 0.2:
            self.page.goto(f"/round/{name}")
        point.locator("details").evaluate_all("folds => folds.forEach((fold) => (fold.open = true))")
        return point

    def words(self):
        self.count += 1
        return f"note {self.count} <&> é"

    def number(self):
        return round(self.rng.uniform(45, 55), 2)

    def type_in(self, point, numbers):
        for field, value in numbers.items():
            point.locator(f"[name='{field}']").fill("" if value is None else str(value).replace(".", ","))

    def save(self, point):
        point.locator(".primary").click()
        if point.locator(".primary").text_content().startswith("It is right"):
            point.locator(".primary").click()

    def enter(self, name):
        rng, point = self.rng, self.open(name)
        numbers = {field: self.number() for field in POINTS[name] if rng.random() < 0.75}
        finding = rng.choice(["", "", "defect", "nothing"])
        note = self.words() if not numbers or rng.random() < 0.4 else ""
        self.count += 1
        self.type_in(point, numbers | ({"age": 10 + self.count} if name == "PRESS" and numbers else {}))
        point.locator("[name=finding]").select_option(finding)
        point.locator("[name=note]").fill(note)
        self.save(point)
        self.entries[name].append({"numbers": numbers, "note": note, "finding": finding})

    def correct(self, name):
        rng, point, own = self.rng, self.open(name), self.entries[name]
        if not own:
            return
        expect(point.locator(".entries li")).to_have_count(len(own))
        entry = own[index := rng.randrange(len(own))]
        point.locator(".entries li").nth(index).get_by_role("button", name="Correct").click()
        expect(point.get_by_text("Correcting the entry of")).to_be_visible()
        how = rng.choice(["value", "value", "note", "clear", "take back", "leave"])
        if how in ("take back", "leave"):
            point.get_by_role("button", name="Take it back" if how == "take back" else "Leave it as it is").click()
            own[index : index + 1] = [] if how == "take back" else [entry]
            return
        if how == "note" or not entry["numbers"]:
            entry["note"] = self.words()
            point.locator("[name=note]").fill(entry["note"])
        else:
            field = rng.choice(list(entry["numbers"]))
            value = None if how == "clear" and len(entry["numbers"]) > 1 else self.number()
            self.type_in(point, {field: value})
            entry["numbers"] = {each: old for each, old in (entry["numbers"] | {field: value}).items() if old}
        self.save(point)

    def step(self):
        rng = self.rng
        match rng.choices(["enter", "correct", "reload", "network", "send"], [5, 4, 1, 2, 2])[0]:
            case "enter":
                self.enter(rng.choice(list(POINTS)))
            case "correct":
                self.correct(rng.choice(list(POINTS)))
            case "reload":
                self.page.goto("/round?days=365") if rng.random() < 0.5 else self.page.reload()
            case "network":
                self.network = rng.choice(["up", "down", "loses answers"])
            case "send":
                self.page.evaluate("outbox.send(show)")

    def check(self):
        """Whenever the page says that nothing waits, the server has exactly what was entered."""
        if not self.page.evaluate("outbox.all().every((each) => each.state === 'sent')"):
            return False
        for name, own in self.entries.items():
            stored = self.server.api.items(f"/v1/assets/{name}/readings")[4:]
            numbers = [
                {f"values/{sensor}": value for sensor, value in each["values"].items()}
                if each["values"]
                else {"value": each["value"]}
                for each in stored
            ]
            assert numbers == [each["numbers"] for each in own if each["numbers"]]
            found = [
                (each["finding"], each["note"] or "") for each in self.server.api.items(f"/v1/assets/{name}/findings")
            ]
            said = [(each["finding"] or "note", each["note"]) for each in own if each["finding"] or each["note"]]
            assert sorted(found) == sorted(said)
        return True


@pytest.mark.long
@pytest.mark.parametrize("seed", range(3))
def test_the_server_ends_with_exactly_what_was_entered(sqlite_url, start, visit, seed):
    server = start(database_url=sqlite_url)
    plant(server.api)
    page = visit(server, "/round?days=365", width=360, loses_signal=True)
    technician = Technician(page, server, random.Random(seed))
    for _ in range(STEPS):
        technician.step()
        technician.check()
    technician.network = "up"
    page.evaluate("outbox.send(show)")
    expect(page.locator("#progress")).to_contain_text("all sent")
    assert technician.check()
    assert sum(map(len, technician.entries.values())) > 5
