"""Asset types that many tests share. The laser's, the bearing's and the defect's figures are from the papers."""

COSTS = {"preventive": 1000, "failure": 5000, "holding": 0.5, "shortage": 50}
LASER = {
    "time_unit": "hour",
    "signal": {"threshold": 10},
    "model": {"family": "gamma", "shape": 0.039, "rate_prior": {"shape": 28, "rate": 1.4}},
    "costs": COSTS,
    "lead_time": 200,
    "inspection_interval": 250,
}
LINEAR = LASER | {
    "model": {
        "family": "linear",
        "intercept_mean": 0,
        "drift_mean": 0.002,
        "drift_variance": 2.5e-7,
        "diffusion": 1.2e-4,
    }
}
NOISY = LINEAR | {"model": LINEAR["model"] | {"noise": 0.09, "intercept_variance": 0.25, "correlation": 0.3}}
BEARING = {
    "time_unit": "minute",
    "signal": {"threshold": 0.03},
    "model": {
        "family": "exponential",
        "intercept_mean": -6.031,
        "intercept_variance": 0.3464,
        "drift_mean": 0.00806,
        "drift_variance": 1.0347e-5,
        "correlation": -0.3625,
        "diffusion": 0.0007,
    },
    "costs": {"preventive": 25, "failure": 100, "holding": 0.1, "shortage": 350},
    "lead_time": 4,
}
CRACK = {
    "time_unit": "cycle",
    "signal": {"threshold": 50},
    "model": {
        "family": "power",
        "power": -0.8,
        "intercept_mean": -0.2155,
        "drift_mean": 6e-7,
        "drift_variance": 2e-15,
        "diffusion": 4e-11,
    },
    "costs": COSTS,
}
BY_AGE = {
    "time_unit": "hour",
    "model": {"family": "weibull", "shape": 2.65, "scale": 797.48},
    "costs": BEARING["costs"],
    "lead_time": 4,
}
DEFECT = {
    "time_unit": "hour",
    "model": {
        "family": "delay_time",
        "onset_level": 1,
        "onset": {"shape": 2, "scale": 200},
        "delay": {"shape": 1.8729, "scale": 90.909},
        "reading": {"shape": 4.5593, "floor": 7.0688, "rise": 27.089, "decay": 0.0528},
    },
    "costs": {"preventive": 1000, "failure": 2000},
    "durations": {"preventive": 5, "failure": 50},
}
HIDDEN = {
    "time_unit": "week",
    "model": {
        "family": "hidden_state",
        "baseline": {"shape": 2, "scale": 60},
        "state_effect": 1.2,
        "period": 1,
        "labels": ["good", "worn", "bad"],
        "transition": [[0.92, 0.08, 0], [0, 0.85, 0.15], [0, 0, 1]],
        "emission": [[0.8, 0.2, 0], [0.2, 0.6, 0.2], [0.05, 0.25, 0.7]],
    },
    "costs": {"preventive": 1000, "failure": 8000, "holding": 5, "shortage": 2000},
    "lead_time": 2,
}
COUNTDOWN = {
    "time_unit": "cycle",
    "model": {
        "family": "countdown",
        "healthy": {"mean": 10, "deviation": 0.3},
        "failed": {"mean": 12, "deviation": 0.1},
        "log_decay": {"mean": -3.9, "deviation": 0.25},
        "log_life": {"mean": 5.3, "deviation": 0.22},
        "correlation": [[1, 0, 0, -0.2], [0, 1, 0.3, 0], [0, 0.3, 1, -0.6], [-0.2, 0, -0.6, 1]],
        "noise": 0.01,
    },
    "costs": COSTS,
}
STEADY = {
    "time_unit": "day",
    "signal": {"threshold": 10},
    "model": {"family": "gamma", "shape": 0.3, "rate": 12},
    "costs": {"preventive": 1, "failure": 10},
    "inspection_interval": 14,
}
PUMP = {"time_unit": "day", "signal": {"threshold": 7.1}, "costs": {"preventive": 300, "failure": 2400}}
HAZARD = {
    "time_unit": "day",
    "model": {
        "family": "hazard",
        "typical_life": 100,
        "by_age": {"shape": 2, "scale": 110},
        "inputs": [{"centre": 3, "spread": 1}],
        "stretches": [
            {"until": 10, "intercept": 0, "coefficients": [0, 0, 1, 0, 0, 0]},
            {"until": 100, "intercept": 0.6931472, "coefficients": [0, 0, 1, 0, 0, 0]},
        ],
    },
    "costs": COSTS,
}
THESIS = {
    "time_unit": "day",
    "signal": {"threshold": 45},
    "model": {"family": "gamma", "shape": 0.7, "rate": 0.006},
    "lead_time": {"distribution": "lognormal", "mu": 0.02, "sigma": 0.05},
}
PRODUCTION = {
    "quantity": 35,
    "production_rate": 3.25,
    "deadline": 10,
    "spares": 3,
    "max_maintenance_cost": 750,
    "max_maintenance_time": 0.4,
    "backlog_cost": 450,
    "part_cost": 550,
    "stockout_probability": 0.1,
}
FAMILIES = {
    "weibull": BY_AGE,
    "lognormal": BY_AGE | {"model": {"family": "lognormal", "median": 700, "sigma": 0.35}},
    "gamma": LASER,
    "known gamma": LASER | {"model": {"family": "gamma", "shape": 0.03, "rate": 14}},
    "linear": LINEAR,
    "noisy linear": NOISY,
    "exponential": BEARING,
    "power": CRACK,
    "delay_time": DEFECT,
    "hidden_state": HIDDEN,
    "countdown": COUNTDOWN,
}


def with_model(spec, **parameters):
    return spec | {"model": spec["model"] | parameters}
