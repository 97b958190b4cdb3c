"""A simulated plant of machines, advised by the engine's own decisions."""

import numpy as np

from app.engine.assessment import Assessment, assess
from app.engine.decisions.grouping import EXACT, STEADY, group_parts
from app.engine.tracking import Track
from app.engine.visiting import leeway


class _Part:
    def __init__(self, spec, rng, fitted_at, interval):
        self.spec, self.fitted_at, self.track = spec, fitted_at, Track.new(spec)
        ages = np.arange(interval - fitted_at % interval, 4 * spec.new_life().median, interval)
        drawn = spec.model.simulate(rng, ages, spec.signal)
        self.fails_at, self.readings = fitted_at + drawn.life, drawn.readings

    def leeway(self, now):
        while self.readings and self.readings[0][0] <= now - self.fitted_at + 1e-6:
            self.track.observe(self.spec, *self.readings.pop(0))
        assessment = assess(self.spec, self.track, now - self.fitted_at)
        if now >= self.fails_at:
            assessment.state = "failed"
        own = leeway(self.spec, assessment, ())
        if own is None:  # No replacement is planned, as the signal may never reach its threshold.
            return leeway(self.spec, Assessment(1e12, "failed", 0.0), ())._replace(is_down=False, lead=np.inf)
        return own._replace(best=own.best + self.fitted_at, times=own.times + self.fitted_at)


def cost_rate(specs, setup, interval, span, seed, *, groups):
    """Of one machine that is read every `interval`. Parts that are changed at one time share the set-up either way."""
    rngs = [np.random.default_rng([seed, index]) for index in range(len(specs))]
    parts = [_Part(spec, rng, 0.0, interval) for spec, rng in zip(specs, rngs, strict=True)]
    now, cost, visits, is_news = 0.0, 0.0, [], True
    while now < span:
        leeways = [part.leeway(now) for part in parts]
        visits = group_parts(leeways, setup, now, visits, EXACT if is_news else STEADY) if groups else []
        times = {index: each.best for index, each in enumerate(leeways)}
        times |= {index: visit.at for visit in visits for index in visit.parts}
        first = max(min(times.values()), now)
        failure = min((part.fails_at for part in parts if part.fails_at > now), default=np.inf)
        reading = (np.floor(now / interval + 1e-9) + 1) * interval
        if first >= min(failure, reading):
            now, is_news = min(failure, reading), failure <= reading
            continue
        now, is_news = first, True
        changed = [index for index, time in times.items() if time <= now + 1e-6]
        cost -= (len(changed) - 1) * setup
        for index in changed:
            costs = specs[index].costs
            cost += costs.failure if parts[index].fails_at <= now else costs.preventive
            parts[index] = _Part(specs[index], rngs[index], now, interval)
        visits = [visit for visit in visits if not set(visit.parts) & set(changed)]
    return cost / now
