import numpy as np
from pytest import approx

from tests.support.client import ago

BELT = {
    "time_unit": "day",
    "model": {"family": "weibull", "shape": 4, "scale": 600},
    "costs": {"preventive": 1000, "failure": 8000},
}


def best_fixed_age_rate():
    ages = np.linspace(0.01, 900, 90_000)
    lasts = np.exp(-((ages / 600) ** 4))
    return ((8000 - 7000 * lasts) / (lasts.cumsum() * 0.01)).min()


def test_failures_and_early_removals_are_paid_for_against_the_best_fixed_age(api):
    assert api.get("/v1/results")["saving"] is None
    ends = {"ADVISED": (285, "replacement"), "UNASKED": (100, "replacement"), "WARNED": (400, "failure")}
    ends["MISSED"] = (50, "failure")
    for asset_id, (age, event) in ends.items():
        api.plant(BELT, asset_id, installed_at=ago(days=age))
        api.event(event, asset_id, at=ago(seconds=-1))
    results = api.get("/v1/results")
    counts = ("replaced_on_advice", "replaced_unadvised", "failures_warned", "failures_missed")
    assert [results[name] for name in counts] == [1, 1, 1, 1]
    assert results["saving"] == approx(835 * best_fixed_age_rate() - 18_000, rel=1e-3)
    assert results["saving_p05"] < results["saving"] < results["saving_p95"]
    assert "cost about 14,000 more" in results["summary"]
    assert "too few" in results["summary"]


def test_imported_history_earns_nothing_but_is_the_rival_if_it_was_cheaper(lite):
    lite.plant(BELT, installed_at=ago(days=6 * 500 + 285))
    lite.upload("asset,time,event\n" + "".join(f"A,{ago(days=285 + 500 * n)},replacement\n" for n in range(6)))
    assert lite.get("/v1/results", days=10_000)["types"] == []
    lite.event("replacement", at=ago(seconds=-1))
    (own,) = lite.get("/v1/results")["types"]
    assert (own["rival"], own["saving"]) == ("as_before", approx(285 * 1000 / 500 - 1000, rel=1e-3))
