"""A solved inspection policy, in the form that the path of a reading uses."""

import hashlib
import io
import json
from dataclasses import dataclass
from typing import Self

import numpy as np

from app.engine.asset_type import AssetType
from app.engine.common.fields import Array
from app.engine.models.hidden_state import HiddenState, HiddenStateBelief


def rule_key(spec: AssetType) -> str | None:
    """Names the inspection policy that assets of this type follow. `None` if they follow the general rule."""
    costs, policy = spec.costs, spec.policy
    if not isinstance(spec.model, HiddenState) or policy.objective != "cost" or policy.min_availability is not None:
        return None
    if costs.preventive is None or costs.failure is None or spec.modes or spec.alarm:
        return None
    problem = [spec.model.model_dump(exclude={"labels", "bins"}), float(costs.preventive), float(costs.failure)]
    return hashlib.sha256(json.dumps(problem).encode()).hexdigest()


@dataclass(frozen=True)
class StoppingRule:
    vectors: Array
    """For each inspection, rows `v`: going on is worth `min v·belief`, and the part stays while that is negative."""
    replaces_at_end: bool
    """Whether a part that outlives the rows is replaced, or left to fail."""

    cost_rate: float

    def worth(self, spec: AssetType, state: HiddenStateBelief, age: float) -> float:
        """What following the rule costs beyond replacing now, less `cost_rate` for the time that it gains."""
        assert isinstance(spec.model, HiddenState)
        state = spec.model.at_age(state, age)
        inspection = max(round(state.inspection - state.setback / spec.model.period), 0)
        return (
            min(float((self.vectors[inspection] @ state.belief).min()), 0.0) if inspection < len(self.vectors) else 0.0
        )

    def replaces(self, inspections: np.ndarray, beliefs: Array) -> np.ndarray:
        """For each pair of inspection number and belief, whether to replace."""
        last = len(self.vectors) - 1
        worth = (self.vectors[np.minimum(inspections, last)] @ beliefs[:, :, None]).min(axis=(1, 2))
        return (inspections > 0) & np.where(inspections > last, self.replaces_at_end, worth >= 0)

    def replacement_age(self, spec: AssetType, state: HiddenStateBelief, age: float) -> float | None:
        """`age` if the policy replaces now; else the first inspection at which it would, should no reading come."""
        model = spec.model
        assert isinstance(model, HiddenState)
        state = model.at_age(state, age)

        def inspections(ages: Array) -> np.ndarray:
            return np.rint(np.clip((ages - state.setback) / model.period, 0, 1e15)).astype(np.int64)

        if self.replaces(inspections(np.array([state.inspection * model.period])), state.belief[None])[0]:
            return age
        stretches = model.forward(state, age)
        next(stretches)
        for times, weights in stretches:
            numbers, alive = inspections(age + times), weights.sum(axis=1) > 1e-3  # Every other decision's horizon.
            alive[0] |= bool(times[0] <= 1.5 * model.period and weights[0].any())
            for some in (slice(first, first + 32) for first in range(0, len(times), 32)):  # Most end early.
                if (stops := self.replaces(numbers[some], weights[some]) & alive[some]).any():
                    return float(age + times[some][stops.argmax()])
            if not alive[-1]:
                break
        return None

    def to_bytes(self) -> bytes:
        """For storing."""
        buffer = io.BytesIO()
        np.savez_compressed(
            buffer, vectors=self.vectors, replaces_at_end=self.replaces_at_end, cost_rate=self.cost_rate
        )
        return buffer.getvalue()

    @classmethod
    def from_bytes(cls, stored: bytes) -> Self:
        """Read what `to_bytes` wrote."""
        arrays = np.load(io.BytesIO(stored), allow_pickle=False)
        return cls(arrays["vectors"], bool(arrays["replaces_at_end"]), float(arrays["cost_rate"]))
