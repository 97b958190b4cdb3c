"""When a change of action is worth a webhook.

A more urgent action is announced at once. A less urgent one that came from readings must first prove itself, or a
noisy signal near the boundary would call the plant back at every reading.
"""

from app.advice.situation import Situation
from app.engine.assessment import ACTIONS, Action

_READINGS_IF_CLEAR = 3
_READINGS_IF_CLOSE = 30


def inspection_keys(situation: Situation) -> list[str]:
    """As the advice's `told` has them."""
    return [f"inspect {why}" for why in situation.why_inspect]


def is_new_call_to_inspect(situation: Situation) -> bool:
    """Its gravest cause has not been told. An alarm is news, though a doubt had asked for an inspection already."""
    return situation.action == "inspect" and inspection_keys(situation)[0] not in situation.position.stored.told_keys


def announcement(situation: Situation, cause: str) -> tuple[Action, int]:
    """The action that receivers should now know of, and for how many readings a less urgent one has held."""
    action = situation.action
    stored = situation.position.stored
    announced = stored.announced or "run"
    if situation.response or situation.ended:  # What was told before the answer says nothing of what is due after it.
        return action, 0
    is_less_urgent = ACTIONS.index(action) > ACTIONS.index(announced)
    if not is_less_urgent or cause in ("event", "correction", "settings", "machine"):
        return action, 0
    # An alarm has proved its end already. A doubt that keeps coming back would flap, and so would a forecast.
    if announced == "inspect" and "inspect end" not in stored.told_keys:
        return announced if any(doubt.is_recurrent for doubt in situation.doubts) else action, 0
    if announced == "order" and is_new_call_to_inspect(situation):
        return action, 0
    if situation.position.monitor.has_just_taken_back:  # What was announced may have rested on that reading.
        return action, 0
    if announced == "order" and cause == "shelf":
        return action, 0
    readings = (stored.less_urgent_readings or 0) + (cause == "reading")
    if readings >= _READINGS_IF_CLOSE or (readings >= _READINGS_IF_CLEAR and _is_clear(situation, announced)):
        return action, 0
    return announced, readings


def _is_clear(situation: Situation, announced: Action) -> bool:
    """Whether the announced action is so far off that noise will not bring it straight back."""
    assessment, plan = situation.assessment, situation.assessment.plan
    if plan is None or announced == "repair":
        return False
    planned = plan.order if announced == "order" else plan.replacement
    return planned is None or planned.age - assessment.age > max(3 * assessment.interval, 0.2 * planned.age)
