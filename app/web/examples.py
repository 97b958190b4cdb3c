"""The examples in the API docs. Tried from top to bottom on an empty database, each one works."""

from typing import Any

from fastapi.openapi.models import Example


def examples(**values: Any) -> dict[str, Example]:
    return {name: Example(summary=name.replace("_", " ").capitalize(), value=value) for name, value in values.items()}


LASER = {
    "time_unit": "hour",
    "signal": {"unit": "% current", "threshold": 10},
    "model": {"family": "gamma", "shape": 0.039, "rate_prior": {"shape": 28, "rate": 1.4}},
    "costs": {"preventive": 1000, "failure": 5000, "holding": 0.5, "shortage": 50},
    "lead_time": 200,
    "inspection_interval": 250,
}
BY_AGE = {
    "time_unit": "day",
    "model": {"family": "weibull", "shape": 2.65, "scale": 800},
    "costs": {"preventive": 250, "failure": 1000, "holding": 0.2, "shortage": 80},
    "lead_time": {"least": 5, "usual": 10, "longest": 30},
}
INSPECTED = {
    "time_unit": "month",
    "model": {
        "family": "hidden_state",
        "baseline": {"shape": 2, "scale": 60},
        "state_effect": 1.2,
        "period": 1,
        "labels": ["clean", "scored", "pitted"],
        "transition": [[0.92, 0.08, 0], [0, 0.85, 0.15], [0, 0, 1]],
        "emission": [[0.8, 0.15, 0.05], [0.2, 0.6, 0.2], [0.05, 0.25, 0.7]],
    },
    "costs": {"preventive": 1000, "failure": 8000, "inspection": 10},
}
TYPES = examples(age_alone=BY_AGE, inspected_by_eye=INSPECTED, wear_to_a_threshold=LASER)
TYPES = dict(reversed(TYPES.items()))
QUESTIONS = examples(
    a_worn_laser={"type": LASER, "readings": [{"age": 1000, "value": 2.7}, {"age": 2000, "value": 5.5}]},
    age_alone_with_curves={"type": BY_AGE, "age": 300, "curves": True},
)
