"""Ordering by condition against a fixed base stock: 20 simulated lasers over 2,000 reviews."""

import numpy as np

from app.engine.asset_type import AssetType
from app.engine.planning.stock_level import stock_level
from benchmarks.measuring import report
from tests.support.simulation.fleet import order_by_condition, order_one_for_one, run_fleet
from tests.support.types import LASER


def run():
    spec = AssetType(**LASER)
    fleet = run_fleet(spec, machines=20, reviews=2000, seed=1)
    report("Replacements", len(fleet.demands))
    report("  of which failures", fleet.failures)
    for target in (0.05, 0.01):
        ours, spares = order_by_condition(fleet, spec, target), stock_level(spec, target, 20).spares
        base = order_one_for_one(fleet, spares)
        report(
            f"Target {target:.0%}: reviews whose horizon ended short", 100 * ours.stockout_rate, "%", most=100 * target
        )
        report("  replacements that found the shelf empty", 100 * ours.waited, "%", most=100 * target)
        report(f"  the same with a base stock of {spares}", 100 * base.waited, "%")
        report("  mean stock", ours.mean_stock, "parts")
        report("  the same with the base stock", base.mean_stock, "parts")
        report("  less stock", 100 * (1 - ours.mean_stock / base.mean_stock), "%", least=33)
    for demand in range(5):
        forecast = np.mean([chances[demand : demand + 1].sum() for chances in ours.forecasts])
        report(
            f"Chance of a demand of {demand}: forecast {forecast:.1%}, simulated",
            100 * np.mean(np.array(ours.actual) == demand),
            "%",
        )
