"""The simulated plant's equipment: a type for every family, and what each asset should be showing today."""

from typing import Any

Asset = tuple[str, str, str, str]
"""Id, name, tag, and the action that it should have come to, or `stale`."""


def _costs(preventive: float, failure: float, holding: float, shortage: float) -> dict[str, float]:
    return {"preventive": preventive, "failure": failure, "holding": holding, "shortage": shortage}


def _assets(prefix: str, first: int, name: str, tag: str, *wanted: str) -> list[Asset]:
    return [(f"{prefix}-{first + index}", name.format(index + 1), tag, action) for index, action in enumerate(wanted)]


EQUIPMENT: dict[str, tuple[dict[str, Any], list[Asset]]] = {
    "laser": (
        {
            "name": "Laser diode",
            "time_unit": "hour",
            "signal": {"unit": "% rise", "threshold": 10},
            "model": {"family": "gamma", "shape": 0.039, "rate_prior": {"shape": 28, "rate": 1.4}},
            "costs": _costs(1000, 5000, 0.5, 50),
            "durations": {"preventive": 2, "failure": 48},
            "lead_time": 200,
            "inspection_interval": 250,
            "part_id": "LD-808",
        },
        _assets("LAS", 101, "Marking laser {}", "Packing", "run", "replace", "run", "order", "run", "order"),
    ),
    "fan-bearing": (
        {
            "name": "Fan bearing",
            "time_unit": "day",
            "signal": {"unit": "mm/s", "threshold": 11},
            "model": {
                "family": "exponential",
                "intercept_mean": 0.4,
                "intercept_variance": 0.02,
                "drift_mean": 0.006,
                "drift_variance": 1.2e-6,
                "diffusion": 1e-4,
                "noise": 0.002,
            },
            "costs": _costs(1800, 14_000, 1.5, 900),
            "durations": {"preventive": 0.2, "failure": 4},
            "lead_time": {"least": 7, "usual": 12, "longest": 21},
            "inspection_interval": 7,
            "part_id": "BRG-22220",
        },
        _assets("FAN", 201, "Dryer fan {}, drive end", "Drying", "replace", "run", "run", "stale", "run"),
    ),
    "mill-liner": (
        {
            "name": "Mill liner",
            "time_unit": "day",
            "signal": {"unit": "mm thick", "threshold": 20, "direction": "falling"},
            "model": {
                "family": "linear",
                "intercept_mean": 80,
                "intercept_variance": 1,
                "drift_mean": -0.14,
                "drift_variance": 4e-4,
                "diffusion": 0.02,
                "noise": 0.2,
            },
            "costs": _costs(24_000, 90_000, 20, 6000),
            "lead_time": 30,
            "inspection_interval": 14,
            "repair": {"cost": 5200, "duration": 1, "signal_reduction": 0.4, "max_per_life": 1},
        },
        _assets("MIL", 301, "Ball mill {} liner", "Grinding", "run", "repair", "run"),
    ),
    "dust-filter": (
        {
            "name": "Dust filter",
            "time_unit": "day",
            "signal": {"unit": "Pa", "threshold": 600},
            "model": {
                "family": "power",
                "power": 0.5,
                "intercept_mean": 14,
                "intercept_variance": 0.5,
                "drift_mean": 0.3,
                "drift_variance": 0.002,
                "diffusion": 0.03,
                "noise": 0.04,
            },
            "costs": _costs(400, 2600, 0.4, 300),
            "lead_time": 10,
            "inspection_interval": 3,
            "part_id": "FLT-G4",
        },
        _assets("FLT", 401, "Baghouse cell {}", "Grinding", "run", "run", "run", "run"),
    ),
    "drive-belt": (
        {
            "name": "Drive belt",
            "time_unit": "day",
            "model": {"family": "weibull", "shape": 4.2, "scale": 520},
            "costs": _costs(350, 2400, 0.3, 200),
            "lead_time": 14,
        },
        _assets("BLT", 501, "Conveyor {} drive belt", "Packing", "run", "order", "run", "run"),
    ),
    "pump-bearing": (
        {
            "name": "Pump bearing",
            "time_unit": "day",
            "signal": {"unit": "g"},
            "model": {
                "family": "delay_time",
                "onset_level": 1.2,
                "onset": {"shape": 2.5, "scale": 260},
                "delay": {"shape": 2.4, "scale": 110},
                "reading": {"shape": 6, "floor": 2.4, "rise": 9, "decay": 0.04},
            },
            "costs": _costs(2200, 11_000, 2, 700),
            "durations": {"preventive": 0.25, "failure": 3},
            "lead_time": 10,
            "inspection_interval": 7,
        },
        _assets("PMP", 601, "Slurry pump {}", "Grinding", "run", "order", "run", "run"),
    ),
    "gearbox": (
        {
            "name": "Gearbox",
            "time_unit": "month",
            "model": {
                "family": "hidden_state",
                "baseline": {"shape": 2.5, "scale": 140},
                "state_effect": 2.2,
                "period": 1,
                "labels": ["clean oil", "fine particles", "metal flakes"],
                "transition": [[0.96, 0.04, 0], [0, 0.88, 0.12], [0, 0, 1]],
                "emission": [[0.85, 0.13, 0.02], [0.2, 0.65, 0.15], [0.03, 0.22, 0.75]],
            },
            "costs": _costs(15_000, 120_000, 150, 20_000) | {"inspection": 90},
            "lead_time": 2,
        },
        _assets("GBX", 701, "Kiln drive gearbox {}", "Drying", "run", "run", "replace"),
    ),
    "compressor": (
        {
            "name": "Compressor element",
            "time_unit": "hour",
            "usage_per_day": 16,
            "signal": {"unit": "°C"},
            "model": {
                "family": "countdown",
                "healthy": {"mean": 82, "deviation": 1.5},
                "failed": {"mean": 104, "deviation": 0.8},
                "log_decay": {"mean": -7.4, "deviation": 0.2},
                "log_life": {"mean": 8.9, "deviation": 0.22},
                "noise": 0.8,
            },
            "costs": _costs(9000, 40_000, 0.4, 120),
            "lead_time": 320,
            "inspection_interval": 112,
        },
        _assets("CMP", 801, "Air compressor {}", "Utilities", "run", "order", "run", "run"),
    ),
}
UNMODELLED = {
    "name": "Cooling water pump",
    "time_unit": "day",
    "signal": {"unit": "mm/s", "threshold": 7.1, "alarm_level": 4.5, "running": {"above": 0.3}},
    "costs": _costs(3000, 12_000, 2, 800),
    "lead_time": 7,
    "longest_interval": 14,
}
"""A young type: readings and a limit, but no failure yet."""
YOUNG_PUMPS = [("CWP-901", 1.6, False), ("CWP-902", 2.0, True), ("CWP-903", 2.4, False)]
"""Id, the level at which it runs, and whether it has lately begun to climb."""
PARTS: dict[str, dict[str, Any]] = {
    "LD-808": {"name": "Laser diode, 808 nm", "on_hand": 1, "unit_cost": 640},
    "BRG-22220": {"name": "Spherical roller bearing", "on_hand": 1, "unit_cost": 420},
    "FLT-G4": {"name": "Filter bag set", "on_hand": 1, "unit_cost": 180},
}
