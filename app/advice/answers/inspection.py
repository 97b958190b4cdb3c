"""When an asset is next to be read."""

import math

from app.advice.situation import Situation
from app.engine.decisions.next_reading import longest_wait

_SHARE_OF_THE_INTERVAL = {"watch": 1.0, "alarm": 0.5}


def inspection_age(situation: Situation) -> float | None:
    """By when to take the next reading. A departure from the baseline, or a doubt, brings it forward."""
    assessment = situation.assessment
    spec = situation.spec
    current = situation.position.current
    last = situation.position.track.last_age
    if current.life.outcome or (assessment.state == "failed" and not situation.rests_on_doubt):
        return None
    ages = []
    look = assessment.last_look
    if look and (wait := longest_wait(spec, look, has_spare=situation.has_spare)) is not None:
        ages.append(look.age + wait)
    is_read = last is not None
    last = current.life.entry_age if last is None else last
    if situation.has_open_doubt:
        ages.append(last)
    if spec.longest_interval:
        ages.append(last + spec.longest_interval)
    if situation.is_stale:
        ages.append(min(situation.stale_from_age or math.inf, assessment.age))
    if assessment.interval and situation.condition in _SHARE_OF_THE_INTERVAL:
        ages.append(last + _SHARE_OF_THE_INTERVAL[situation.condition] * assessment.interval)
    elif assessment.interval and is_read and _is_on_the_usual_round(situation):
        ages.append(last + assessment.interval)
    return min(ages, default=None)


def _is_on_the_usual_round(situation: Situation) -> bool:
    """Only a forecast that follows the signal to its end can spare a reading. A flat trend is no promise.

    Nor does a fit thin the round by itself: the plant allows that, by setting `longest_interval`.
    """
    assessment, spec = situation.assessment, situation.spec
    look = assessment.last_look
    if model := spec.usable_model:
        sees_the_end = model.learns_from_readings and look is not None and look.life.median is not None
        is_allowed = not spec.was_learnt("model") or spec.longest_interval is not None
        return spec.signal.trend_limit is not None and not (sees_the_end and is_allowed)
    if assessment.line is not None:
        return look is None or look.life.median is None
    return spec.signal.threshold is None and spec.follows_trend
