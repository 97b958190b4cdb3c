from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from scipy.stats import binom, norm

from app.engine.outlook import SCORES
from app.engine.planning.demand import LikeAssets, demand
from app.spares.reorder import review_parts
from tests.support.client import ago, pointers
from tests.support.types import BY_AGE, LASER, with_model

PART = "/v1/parts/p"
DRAWS = {"part_id": "p"}
RANDOM = with_model(BY_AGE, shape=1, scale=1000) | DRAWS | {"lead_time": None}


def on_hand(api):
    stock = api.get(PART)["on_hand"]
    assert stock == sum(each["change"] for each in api.items(f"{PART}/movements"))
    return stock


def spares(api):
    return {row["asset_id"]: row["spare"] for row in api.items("/v1/fleet")}


def test_a_replacement_draws_once_under_retries_and_withdrawing_returns_it(api):
    api.plant(LASER | DRAWS, *"ABCDEF")
    api.put(PART, {"on_hand": 5}, expect=201)
    with ThreadPoolExecutor(8) as pool:
        answers = list(
            pool.map(lambda asset_id: api.event("replacement", asset_id, age=3000, expect=(200, 201)), "ABCD" * 4)
        )
    assert on_hand(api) == 1
    event = f"/v1/assets/A/events/{answers[0]['event']['id']}"
    api.put(event, {"event": "replacement", "age": 3100})
    assert on_hand(api) == 1
    api.delete(event)
    api.delete(event, expect=404)
    api.event("replacement", "E", age=10, from_stock=False)
    assert on_hand(api) == 2


def test_a_replacement_at_zero_stock_is_accepted_and_flagged(api):
    api.plant(LASER | DRAWS)
    api.put(PART, {"on_hand": 0})
    answer = api.event("replacement", age=3000)
    assert answer["warnings"] == [api.items(f"{PART}/movements")[0]["flag"]] != [None]
    api.delete(f"/v1/assets/A/events/{answer['event']['id']}")
    assert on_hand(api) == 0


def test_only_imported_replacements_after_the_last_count_draw(api):
    api.plant(LASER | DRAWS)
    api.put(PART, {"on_hand": 3})
    file = (
        f"asset,at,event\nA,{ago(days=400)},replacement\nA,{ago(days=1)},replacement\nA,{ago(minutes=-5)},replacement\n"
    )
    assert [api.upload(file)["result"]["accepted"] for _ in range(2)] == [3, 0]
    assert on_hand(api) == 2


def test_orders_are_placed_received_in_parts_and_cancelled(api):
    api.plant(LASER | DRAWS)
    api.put(PART, {"on_hand": 1})
    order = api.post(f"{PART}/orders", {"quantity": 3, "reference": "PO-1"}, expect=201)
    assert api.post(f"{PART}/orders", {"quantity": 3, "reference": "PO-1"}, expect=200) == order
    assert order["due_at"][:13] in (ago(hours=-200)[:13], ago(hours=-200, minutes=1)[:13])
    path = f"{PART}/orders/{order['id']}"
    for _ in range(2):
        api.post(f"{path}/receive", {"quantity": 1, "reference": "note 1"})
    assert pointers(api.post(f"{path}/receive", {"quantity": 3}, expect=422)) == ["#/quantity"]
    assert (on_hand(api), api.get(PART)["on_order"]) == (2, 2)
    assert [api.post(f"{path}/receive")["status"] for _ in range(2)] == ["received"] * 2
    api.post(f"{path}/cancel", expect=409)
    other = f"{PART}/orders/{api.post(f'{PART}/orders', {'quantity': 9})['id']}"
    api.post(f"{other}/cancel")
    api.post(f"{other}/receive", expect=409)
    assert (on_hand(api), api.put(PART, {"unit_cost": 5}, expect=200)["on_hand"], api.get(PART)["on_order"]) == (
        4,
        4,
        0,
    )


def test_spares_go_to_the_most_urgent_first_and_follow_the_readings(api):
    api.plant(LASER | DRAWS, *"ABC")
    for asset_id, value in zip("ABC", (8.3, 8.2, 8.1), strict=True):
        assert api.read(asset_id, age=3000, value=value)["recommendation"]["action"] == "order"
    api.put(PART, {"on_hand": 1})
    order = api.post(f"{PART}/orders", {"quantity": 1, "due_at": ago(hours=-500)})
    assert spares(api) == {"A": "on_hand", "B": "on_order", "C": "not_ordered"}
    covered, late, uncovered = map(api.advice, "ABC")
    assert (covered["action"], covered["order"], uncovered["action"]) == ("run", None, "order")
    curves = api.get("/v1/assets/B/curves")
    risk = 1 - min(zip(curves["age"], curves["reliability"], strict=True), key=lambda point: abs(point[0] - 3500))[1]
    assert late["spare"]["late"]
    assert late["spare"]["failure_probability"] == approx(risk, rel=0.1)
    assert "too late" in late["reason"]
    assert api.read("C", age=3100, value=9.2)["recommendation"]["spare"]["status"] == "on_hand"
    assert spares(api) == {"C": "on_hand", "A": "on_order", "B": "not_ordered"}
    api.event("replacement", "C", age=3150)
    api.post(f"{PART}/orders/{order['id']}/receive")
    assert spares(api) == {"A": "on_hand", "B": "not_ordered", "C": "not_ordered"}


@pytest.mark.parametrize(("lead", "review"), [(100, 0), (2500, 500)])
def test_parts_that_fail_at_random_give_poisson_demand_with_second_replacements(lite, lead, review):
    lite.plant(RANDOM, *map(str, range(12)))
    lite.put(PART, {"on_hand": 1, "lead_time": lead, "review_interval": review, "stockout_probability": 0.02})
    advice, demand = lite.get(f"{PART}/recommendation"), stats.poisson(12 * (lead + review) / 1000)
    chances = advice["demand"]["probabilities"]
    assert chances == approx(demand.pmf(range(len(chances))), abs=2e-3)
    assert advice["order_now"] == demand.isf(0.02) - 1
    assert advice["stockout_probability"] == approx(demand.sf(demand.isf(0.02)), rel=0.05)
    lite.post(f"{PART}/orders", {"quantity": advice["order_now"]})
    assert lite.get(f"{PART}/recommendation")["order_now"] == 0


def test_the_recommendation_names_the_assets_and_the_next_date(api):
    api.plant(BY_AGE | DRAWS, "old", entry_age=400)
    api.plant(BY_AGE | DRAWS, "new")
    api.put(PART, {"on_hand": 0, "lead_time": 60, "unit_cost": 10})
    advice = api.get(f"{PART}/recommendation")
    assert (advice["order_now"], advice["order_cost"], advice["assets"][0]["asset_id"]) == (1, 10, "old")
    assert advice["reason"].startswith("Order 1 now.")
    assert advice["next_order_at"]
    # The next order falls due when the risk that either young part fails first reaches 5%.
    life, ahead = stats.weibull_min(2.65, scale=797.48), advice["next_order_in"] + 60
    assert 1 - life.sf(ahead) * life.sf(ahead - 39) == approx(0.05, abs=0.003)


def test_types_that_count_time_differently_share_a_part_by_the_calendar(lite):
    lite.plant(RANDOM, "A")
    lite.plant(RANDOM | {"time_unit": "cycle", "usage_per_day": 100}, "B", type_id="other")
    lite.put(PART, {"on_hand": 0, "lead_time": 2})
    assert "time_unit" in lite.get(f"{PART}/recommendation", expect=409)["detail"]
    lite.put(PART, {"lead_time": 2, "time_unit": "day"})
    assert lite.get(f"{PART}/recommendation")["demand"]["mean"] == approx((48 + 200) / 1000, rel=0.01)


def test_a_part_that_nothing_draws_on_says_so(lite):
    lite.put(PART, {"on_hand": 2})
    assert "part_id" in lite.get(f"{PART}/recommendation")["reason"]


def test_a_reorder_is_announced_once_when_it_falls_due(api, receivers):
    hook = api.post("/v1/webhooks", {"url": receivers().url, "events": ["part.reorder"]})
    api.plant(LASER | DRAWS, "A", "B")
    api.put(PART, {"on_hand": 0})

    def told():
        review_parts(api.db)
        return [each["payload"]["data"]["order_now"] for each in api.items(f"/v1/webhooks/{hook['id']}/deliveries")]

    assert told() == []
    for age in (3250, 3260):
        api.read("A", age=age, value=8.8)
        assert told() == [1]
    api.post(f"{PART}/orders", {"quantity": 1})
    assert told() == [1]
    api.read("B", age=3250, value=8.8)
    assert told() == [1, 1]


def test_joint_ordering_waits_only_for_a_spare_that_is_not_there(api):
    api.plant(LASER | DRAWS | {"lead_time": 900, "policy": {"ordering": "joint"}})
    api.put(PART, {"on_hand": 0})
    waiting = api.read(age=3000, value=8.8)["recommendation"]
    assert waiting["spare"]["late"]
    assert waiting["spare"]["failure_probability"] > 0.9
    api.put(PART, {"on_hand": 1})
    free = api.evaluate(LASER, [(3000, 8.8)])["recommendation"]
    assert (api.advice()["action"], api.advice()["replacement"]) == ("replace", free["replacement"])


def test_the_parts_lead_time_overrides_the_types(lite):
    lite.plant(LASER | DRAWS)
    lite.put(PART, {"on_hand": 0, "lead_time": 700})
    advice = lite.read(age=1000, value=2.0)["recommendation"]
    assert advice["replacement"]["age"] - advice["order"]["age"] >= 700


def test_posted_history_does_not_drain_the_shelf(api):
    api.plant(LASER | DRAWS)
    api.put(PART, {"on_hand": 5})
    assert "No part was drawn" in api.event("replacement", at=ago(days=400))["warnings"][0]
    assert on_hand(api) == 5
    api.event("replacement", at=ago(days=300), from_stock=True)
    api.event("replacement", at=(at := ago(days=3)), reference="WO-1")
    assert "WO-1" in api.event("replacement", at=at, reference="WO-2", expect=409)["detail"]
    assert on_hand(api) == 3


def test_withdrawing_a_replacement_returns_nothing_that_a_count_has_found(api):
    api.plant(LASER | DRAWS)
    api.put(PART, {"on_hand": 2})
    event = api.event("replacement", age=10)["event"]
    api.put(PART, {"on_hand": 2})
    api.delete(f"/v1/assets/A/events/{event['id']}")
    assert on_hand(api) == 2


def test_an_order_sent_again_moves_its_date_and_a_receipt_sent_again_adds_nothing(api):
    api.put(PART, {"on_hand": 0})
    order = {"quantity": 3, "reference": "PO-1"}
    first = api.post(f"{PART}/orders", order | {"due_at": "2040-01-01T00:00:00Z"}, expect=201)
    moved = api.post(f"{PART}/orders", order | {"due_at": "2040-02-01T00:00:00Z"}, expect=200)
    assert moved == first | {"due_at": "2040-02-01T00:00:00Z"}
    for _ in range(2):
        api.post(f"{PART}/orders/{first['id']}/receive", {"quantity": 1}, headers={"Idempotency-Key": "k"})
    assert on_hand(api) == 1


def test_a_spare_that_was_ordered_for_one_asset_is_not_ordered_again_for_the_shelf(lite):
    lite.plant(LASER | DRAWS)
    lite.put(PART, {"on_hand": 0})
    lite.read(age=3000, value=8.8)
    assert lite.get(f"{PART}/recommendation")["order_now"] == 1
    lite.event("spare_ordered", age=3000)
    advice = lite.get(f"{PART}/recommendation")
    assert (advice["order_now"], "ordered for A" in advice["warnings"][0], lite.items("/v1/purchases")) == (0, True, [])


@pytest.mark.parametrize(("days_late", "order_now"), [(2, 0), (60, 1)])
def test_an_overdue_order_is_taken_to_be_as_late_again(lite, days_late, order_now):
    lite.plant(LASER | DRAWS)
    lite.put(PART, {"on_hand": 0})
    lite.read(age=3000, value=8.8)
    lite.post(f"{PART}/orders", {"quantity": 1, "due_at": ago(days=days_late)})
    assert lite.get(f"{PART}/recommendation")["order_now"] == order_now
    planned = lite.post("/v1/assets/A/responses", {"response": "planned", "until": ago(days=-1)})
    assert "has not been received" in planned["recommendation"]["response"]["warnings"][-1]


def test_the_demand_of_a_very_large_fleet_is_binomial():
    count = 30_001
    result = demand([LikeAssets(np.tile(100 + 10 * SCORES, (count, 1)), 1000 + SCORES)], np.array([90.0]), np.ones(1))
    expected = binom.pmf(np.arange(len(result.probabilities)), count, norm.cdf(-1))
    assert result.probabilities == pytest.approx(expected, abs=1e-9)
