"""A recommendation's reason, in words that an operator can act on."""

from typing import Any

from app.advice.answers.condition import damage
from app.advice.answers.doubts import DISPUTED, open_doubts, with_doubts
from app.advice.answers.trade import Trade, risks
from app.advice.situation import Situation
from app.engine.assessment import NO_SIGNAL, SPIKE_COUNTS, Action
from app.engine.common.wording import amount, listing, number, percent, some_of
from app.engine.decisions.plan import Plan
from app.engine.models.base import SIGNAL
from app.engine.monitoring.doubts import NEW_AGAIN
from app.engine.tracking import PERHAPS_IDLE

_PROVISIONAL = {
    "trend": "This is provisional, from the asset's own trend.",
    "experience": "This is provisional, from the type's expected life.",
}
_MUCH_SOONER = 0.5  # Of the model's median life.


class _Words:
    def __init__(self, situation: Situation, trade: Trade | None) -> None:
        self.situation = situation
        self.spare = situation.spare
        self.trade = trade
        self.visit = None if situation.set_for else situation.visit
        self.assessment = situation.assessment
        self.spec = situation.spec
        self.age = situation.assessment.age
        self.day = situation.plant.day
        self.money = situation.plant.money

    def span(self, length: float) -> str:
        return amount(length, self.spec.time_unit)

    def dated(self, age: float, word: str = "") -> str:
        time = self.situation.date(age)
        if time is None:
            return ""
        is_near = abs(age - self.age) < 2 * (self.spec.usage or 0)
        return f" ({word}{self.day(time, with_time=is_near)})"

    def is_now(self, age: float) -> bool:
        return age - self.situation.exact_age <= 1e-6 * age

    def when(self, age: float, word: str = "in") -> str:
        if self.is_now(age):
            return "now"
        return f"{word} {self.span(age - self.age)}{self.dated(age, 'by ' if word == 'within' else '')}"

    def failed(self) -> list[str]:
        position, signal = self.situation.position, self.situation.signal
        if position.current.life.outcome == "failure":
            end, time = position.current.life.end_age, position.current.life.ended_at
            at_age = "" if end is None else f" at an age of {self.span(end)}"
            return [
                f"Replace now: the part failed{at_age}{f' on {self.day(time)}' if time else ''}.",
                self.about_visit(),
                *self.about_spare(),
            ]
        limit = f"{number(signal.limit, 4)} {signal.unit or ''}".strip()
        return [
            f"Replace now: {signal.sensor or 'the signal'} has reached its threshold of {limit}.",
            self.about_visit(),
            *self.about_spare(),
        ]

    def learning(self) -> list[str]:
        if self.situation.has_error:
            return ["The model could not be evaluated for these readings, so there is no forecast."]
        if self.situation.position.track.lacks_signal:
            return [NO_SIGNAL]
        if self.spec.signal.threshold is not None:
            return [
                "No advice yet: the type has no model. From the third reading, the asset's own trend will stand in."
            ]
        if self.spec.model is None and (
            self.spec.signal.context
            or self.spec.signal.sensors
            or self.situation.position.condition.sensors.keys() - {SIGNAL}
        ):
            limited = [name for name, each in (self.spec.signal.sensors or {}).items() if each.threshold is not None]
            if unread := [name for name in limited if name not in self.situation.position.condition.sensors]:
                return [f"The type has a threshold for {listing(unread[:3])}, of which this part has no reading."]
            if limited:
                return ["No sensor is heading for its threshold."]
            return ["Only its condition is watched, as the type has no model and no threshold."]
        missing = "model" if self.spec.model is None else "signal.threshold"
        return [f"No advice yet: the type has no {missing}. Readings are being kept; set it, or run a fit to learn it."]

    def replace(self, plan: Plan) -> list[str]:
        assert plan.replacement is not None and self.assessment.life is not None
        due = plan.replacement.age
        life = self.assessment.life
        interval = self.assessment.interval
        costs = self.spec.costs
        if due < self.age - 1e-3 * self.age:
            first = f"Replace now: it fell due {self.span(self.age - due)} ago{self.dated(due)}."
        elif self.visit:
            first = f"Replace {self.when(due, 'within')}."
        elif self.spec.alarm and plan.by_alarm:
            first = f"Replace now: this type is replaced when {self.spec.alarm.describe()}, and it has."
            if self.spec.was_learnt("policy.alarm"):
                first += " On its past lives that alarm level cost less than going by the forecast alone."
        elif plan.follows_policy:
            first = "Replace now: after this inspection, the inspection policy finds that going on costs more."
        elif self.spec.policy.objective == "net_benefit" and (costs.production or 0) <= (costs.operating or 0):
            first = "Replace now: by the type's costs, running earns no more than it costs. Check costs.production."
        elif self.is_now(due):
            first = "Replace now: the risk of failure outweighs the life that is left."
        else:
            first = f"Replace {self.when(due, 'within')}."
        if self.visit:
            risk = ""
        elif self.trade:
            risk = self.about_trade(self.trade)
        elif interval and due <= self.age + interval:
            risk = (
                f"Left in for another {self.span(interval)}, its chance of failing is "
                f"{percent(float(life.cdf(interval)))}."
            )
        else:
            risk = f"It is likely to last about {self.span(life.median)}." if life.median else ""
        return [first, *self.about_timing(plan), risk, self.about_modes(), *self.about_spare()]

    def about_the_trend(self) -> str:
        """Where it overrules a model, or is that of a sensor with a threshold of its own."""
        assessment = self.assessment
        if (own := assessment.of_sensor) and assessment.life and assessment.life.median:
            limit = f"{number(own.limit, 4)} {own.unit or ''}".strip()
            left = self.span(assessment.life.median)
            return f"By its trend, {own.sensor} reaches its threshold of {limit} in about {left}."
        if assessment.by_model is None or assessment.life is None or assessment.life.median is None:
            return ""
        usual = assessment.by_model.life.median if assessment.by_model.life else None
        much = "much " if usual is None or assessment.life.median < _MUCH_SOONER * usual else ""
        gives = f", where the model alone would give it {self.span(usual)}" if usual else ""
        return (
            f"It is wearing {much}faster than its type: by its own trend it has about "
            f"{self.span(assessment.life.median)} left{gives}."
        )

    def about_alarm_ahead(self) -> str:
        age, signal = self.assessment.alarm_age, self.spec.signal
        ahead = [] if age is None or signal.alarm_level is None else [(age, signal.alarm_level, SIGNAL)]
        ahead += [
            (each.age, each.level, name) for name, each in self.situation.reaching.items() if not each.is_threshold
        ]
        if not ahead:
            return ""
        age, limit, name = min(ahead)
        level = f"{number(limit, 4)} {signal.settings_of(name).unit or ''}".strip()
        return f"By its trend, {name or 'it'} will reach the alarm level of {level} {self.when(age, 'in about')}."

    def about_trade(self, trade: Trade) -> str:
        said = (
            f"Running it {self.span(trade.span)} longer risks a failure, with a chance of "
            f"{percent(trade.failure_probability)}. That risk costs about {self.money(trade.risk_cost)}, and the extra "
            "life is worth about "
            f"{self.money(trade.life_value)}."
        )
        if trade.caution > 1:
            said += f" The risk is counted {number(trade.caution)} times over, as a margin of safety."
        return said

    def about_modes(self) -> str:
        """Which risks a replacement removes, and which it does not."""
        others = risks(self.spec, self.assessment)[1:]
        lasting = [f"“{each.mode}”" for each in others if not each.removed_by_replacement]
        removed = ["wear", *(f"“{each.mode}”" for each in others if each.removed_by_replacement)]
        if not lasting:
            return f"A replacement removes the risk of {listing(removed)}." if others else ""
        return (
            f"A replacement removes the risk of {listing(removed)}, but not that of {listing(lasting)} failure, which "
            "a new part runs too."
        )

    def repair(self) -> list[str]:
        option, unit = self.assessment.repair, self.spec.time_unit
        assert option is not None
        after, without = option.replacement, option.without
        objective = self.spec.policy.objective
        if objective == "cost" and after.cost_rate and without.cost_rate and after.cost_rate < without.cost_rate:
            gain = (
                f"lowers the cost from {self.money(without.cost_rate, 4)} "
                f"to {self.money(after.cost_rate, 4)} per {unit}"
            )
        elif objective == "net_benefit" and (after.net_benefit or 0) > (without.net_benefit or 0):
            gain = f"adds {self.money((after.net_benefit or 0) - (without.net_benefit or 0))} to the net benefit"
        else:
            before, then = (number(100 * (each.availability or 0), 5) for each in (without, after))
            gain = f"raises the availability from {before}% to {then}%"
        later = f"After it, replace {self.when(after.age)}" if option.replacement_pays else "After it, run to failure"
        plan = self.assessment.plan
        otherwise = f"; without it, replace {self.when(plan.replacement.age)}" if plan and plan.replacement else ""
        is_due = plan and plan.order and self.situation.exact_age >= self.assessment.due_from(plan.order.age)
        spare = "Without it, the spare's order is due too." if is_due and not self.situation.has_spare else ""
        return [f"Repair now: it {gain}.", f"{later}{otherwise}.", spare]

    def order(self, plan: Plan) -> list[str]:
        assert plan.order is not None
        order = f"Order the spare {self.when(plan.order.age, 'within')}"
        if plan.replacement is None:
            return [f"{order}.", self.no_replacement(plan), self.lateness()]
        return [f"{order}, and {self.replacement_ahead(plan)}.", *self.about_timing(plan), self.lateness()]

    def run(self, plan: Plan) -> list[str]:
        keep = "" if self.situation.why_inspect else "Keep running."
        order = f"Order the spare {self.when(plan.order.age)}" if plan.order and not self.situation.has_spare else ""
        spare = self.about_spare() if self.situation.has_spare else []
        if plan.replacement is None:
            waits = "Order the spare only once it has failed, as holding one costs more than the wait."
            on_failure = plan.orders_on_failure and not spare
            return [keep, self.no_replacement(plan), f"{order}." if order else waits * on_failure, *spare]
        ahead = self.replacement_ahead(plan)
        both = f"{order} and {ahead}." if order else f"{ahead[0].upper()}{ahead[1:]}."
        return [keep, both, *self.about_timing(plan), self.about_modes(), *spare]

    def replacement_ahead(self, plan: Plan) -> str:
        assert plan.replacement is not None
        when = self.when(plan.replacement.age)
        if plan.follows_policy:
            return f"expect the inspection policy to call for a replacement {when}; each inspection may move that"
        if plan.awaits_alarm and self.spec.alarm:
            return f"replace when {self.spec.alarm.describe()}, which is expected {when}"
        if self.spec.alarm and self.spec.alarm.beside_forecast:
            return f"replace {when}, or sooner if {self.spec.alarm.describe()}"
        return f"replace {when}"

    def no_replacement(self, plan: Plan) -> str:
        life, costs = self.assessment.life, self.spec.costs
        lasts = f"; it is likely to last about {self.span(life.median)}" if life and life.median else ""
        if life and life.median and life.median < self.assessment.interval:
            lasts += ", so expect it to fail before the next reading"
        if plan.why_no_replacement == "inputs_missing":
            return f"No replacement can be planned without {listing(plan.missing)}{lasts}."
        if plan.why_no_replacement == "run_to_failure":
            return f"The policy is to run to failure{lasts}."
        if plan.why_no_replacement == "may_never_fail" and self.assessment.forecast_from == "trend":
            return "Its readings show no clear trend towards the threshold."
        if plan.why_no_replacement == "may_never_fail" and not plan.awaits_alarm:
            ever = percent(life.chance_of_ever_failing if life else 0.0)
            return (
                "No replacement is planned: the signal may never reach its threshold (the chance that it does is "
                f"{ever})."
            )
        is_no_dearer = self.spec.policy.objective == "cost" and (costs.failure or 0) <= (costs.preventive or 0)
        why = ", as a failure costs no more" if is_no_dearer else ""
        if plan.awaits_alarm and self.spec.alarm:
            return f"Replace when {self.spec.alarm.describe()}{lasts}."
        return f"A planned replacement does not pay{why}, so run it to failure{lasts}."

    def about_timing(self, plan: Plan) -> list[str]:
        if plan.stop is None or self.situation.set_for or self.situation.is_put_off:
            return [self.about_visit()]
        saving = self.money(plan.stop.saving)
        return [
            f"That is in the planned stop “{plan.stop.window.name}”, which saves about {saving}.",
            self.about_visit(),
        ]

    def about_visit(self) -> str:
        visit, own_id = self.visit, self.situation.position.asset.id
        if visit is None:
            return ""
        others = some_of([each for each in visit.assets if each != own_id and each not in visit.failed])
        saving = self.money(visit.saving)
        if own_id in visit.failed:
            also = f"change {others} too" if others else "change its other failed parts too"
            return f"While the machine is open, {also}: one visit saves about {saving}."
        if visit.failed:
            said = f"The machine must be opened for {some_of(visit.failed)}, and one visit for all saves about {saving}"
        else:
            said = f"It shares one visit with {others}, which saves about {saving}"
        alone = self.situation.alone.plan
        if alone is None or alone.replacement is None:
            return f"{said}."
        return f"{said}; on its own it would be replaced {self.when(alone.replacement.age)}."

    def about_spare(self) -> list[str]:
        spare = self.spare
        if spare.status == "on_hand":
            return ["A spare is on the shelf."]
        if spare.status == "not_ordered":
            plan = self.assessment.plan
            when = self.when(plan.order.age, "within") if plan and plan.order else "now"
            if spare.arrives_age is None and spare.part_id is None:
                return ["If no spare is at hand, order one now."]
            return [f"The spare is not ordered yet: order it {when}.", self.lateness()]
        if spare.arrives_age is None:
            return ["The spare is on order."]
        if self.is_now(spare.arrives_age):
            return ["The spare was ordered, and should have come." if self.age > 0 else "The spare is on order."]
        if self.situation.state == "failed" and (due := self.situation.date(spare.arrives_age)):
            return [f"The spare is on order, due on {self.day(due)}."]  # This answer stands still, so it gives no span.
        return [f"The spare is on order, due {self.when(spare.arrives_age)}.", self.lateness()]

    def lateness(self) -> str:
        spare = self.spare
        if not spare.late or spare.arrives_age is None:
            return ""
        risk = "" if spare.risk is None else f", with a chance of {percent(spare.risk)} that the part fails first"
        if spare.status == "not_ordered":
            return f"Delivery takes {self.span(spare.arrives_age - self.age)}, so it will come late{risk}."
        return f"That is too late{risk}."


def _with_condition(situation: Situation, action: Action, departed: str, sentences: list[str]) -> list[str]:
    """An alarm comes first, unless the part is to come out anyway."""
    if situation.condition == "watch":
        return [*sentences, f"Watch it: {departed}"]
    disputed = [DISPUTED] if situation.is_forecast_disputed else []
    if action == "replace":
        return [*sentences, f"Its condition is in alarm: {departed}", *disputed]
    if action == "run" and situation.assessment.forecast_from == "model":
        disputed.insert(0, "The model sees nothing wrong, so the two disagree: find out why.")
    return [f"Inspect it: {departed}", *disputed, *sentences]


def _about_the_last_readings(situation: Situation) -> str:
    track = situation.position.track
    if track.course.looks_new_again:
        return NEW_AGAIN.reason
    if situation.has_open_doubt:  # That has been said, and says more.
        return ""
    if track.last_flag == PERHAPS_IDLE:
        return "The last reading is far better than any new part's, as from a standing machine, and was not used."
    if situation.assessment.has_leapt_back and situation.state == "running":
        return (
            "This rests on a reading far better than the one before: check it, or record the replacement if the part "
            "was changed."
        )
    return SPIKE_COUNTS if SPIKE_COUNTS in situation.assessment.reading_warnings else ""


def reason(situation: Situation, trade: Trade | None, departed: str) -> str:
    """`departed` is the condition's `departures`."""
    words = _Words(situation, trade)
    action = situation.action_by_forecast
    plan = situation.assessment.plan
    if situation.state == "removed":
        ended = (
            "Its last part failed in the past"
            if situation.position.current.is_history
            else "The part has been taken out"
        )
        sentences = [f"{ended}. Record a replacement when a new one is fitted."]
    elif situation.state == "failed":
        sentences = words.failed()
    elif plan is None:
        sentences = words.learning()
    elif action == "repair":
        sentences = words.repair()
    else:
        sentences = {"replace": words.replace, "order": words.order, "run": words.run}[action](plan)
    is_in_service = situation.state in ("running", "learning")
    sentences.insert(1, words.about_the_trend())
    if situation.assessment.is_provisional:
        sentences.append(_PROVISIONAL[situation.assessment.forecast_from or ""])
    sentences.append(words.about_alarm_ahead())
    if is_in_service and departed:
        sentences = _with_condition(situation, action, departed, sentences)
    elif action != "run" and not situation.position.current.life.outcome:
        sentences[1:1] = [f"{clause[0].upper()}{clause[1:]}." for clause in damage(situation)]
    if situation.action == "inspect" and situation.condition != "alarm":
        first = "Plan the work on its defect." if "defect" in situation.why_inspect else "Inspect it."
        sentences = [first, *open_doubts(situation), *sentences]
    else:
        sentences = with_doubts(situation, sentences)
    if is_in_service:
        sentences.append(_about_the_last_readings(situation))
    if situation.is_stale and is_in_service and plan:
        sentences.append("Readings have stopped, so take one to confirm this.")
    return " ".join(filter(None, sentences))


def _about_the_day(situation: Situation) -> str:
    """The stop and the visit that a person's date is in, or gives up."""
    if situation.set_for is None:
        return ""
    money, plan, said = situation.plant.money, situation.assessment.plan, ""
    if stop := situation.stop:
        saves = f"which saves about {money(stop.saving)}" if stop.saving else "but saves nothing over the advised date"
        said += f" That is in the planned stop “{stop.window.name}”, {saves}."
    elif plan and plan.stop:
        said += f" That gives up the stop “{plan.stop.window.name}”, and about {money(plan.stop.saving)}."
    if visit := situation.visit:
        others = some_of([each for each in visit.assets if each != situation.position.asset.id])
        said += f" It then shares one visit with {others}, which saves about {money(visit.saving)}."
    return said


def about_response(situation: Situation, shown: dict[str, Any] | None) -> str:
    """To follow the reason, with its own space in front."""
    if shown is None:
        return ""
    plant = situation.plant
    risk = shown["failure_probability"]
    cost = shown["expected_cost"]
    word = "for" if shown["response"] == "planned" else "until"
    date = f" {word} {plant.day(shown['until'])}" if shown["until"] else ""
    reference = f" ({shown['reference']})" if shown["reference"] else ""
    what = "A repair" if shown["task"] == "repair" else "This"
    said = f" {what} has been {shown['response']}{date}{reference}.{_about_the_day(situation)}"
    if risk is None or situation.state == "failed":
        return said
    worth = f", which is worth about {plant.money(cost)}" if cost and risk >= 0.001 else ""
    beware = ", but that cannot be trusted while it is in alarm" if situation.is_forecast_disputed else ""
    return f"{said} The chance of a failure before then is {percent(risk)}{worth}{beware}."
