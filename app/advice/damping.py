"""When a change of action is worth a webhook.

A more urgent action is announced at once. A calmer one that came from readings must first prove itself, or a noisy
signal near the boundary would call the plant back at every reading.
"""

from app.advice.situation import Situation
from app.engine.assessment import ACTIONS, Action

CLEARLY_CALM_READINGS = 3
CALM_READINGS = 30


def announcement(situation: Situation, action: Action, announced: Action, calm: int, cause: str) -> tuple[Action, int]:
    """The action that receivers should now know of, and for how many readings a calmer one has held."""
    is_calmer = ACTIONS.index(action) > ACTIONS.index(announced)
    if not is_calmer or cause in ("event", "correction", "settings", "machine"):
        return action, 0
    if announced == "order" and cause == "shelf":
        return action, 0
    calm += cause == "reading"
    if calm >= CALM_READINGS or (calm >= CLEARLY_CALM_READINGS and _is_clear(situation, announced)):
        return action, 0
    return announced, calm


def _is_clear(situation: Situation, announced: Action) -> bool:
    """Whether the announced action is so far off that noise will not bring it straight back."""
    assessment, plan = situation.assessment, situation.assessment.plan
    if plan is None or announced == "repair":
        return False
    planned = plan.order if announced == "order" else plan.replacement
    return planned is None or planned.age - assessment.age > max(3 * assessment.interval, 0.2 * planned.age)
