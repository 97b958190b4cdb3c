"""Machines as they are sent and shown."""

from datetime import datetime
from typing import Annotated

from pydantic import Field

from app.advice.answers.schemas import MachineVisit, State
from app.engine.assessment import Action
from app.engine.common.fields import NonNegative, RoundTrip, Text, Word
from app.engine.monitoring.condition import Level
from app.history.schemas import StoredReading
from app.web.routing import Answer


class NewMachine(RoundTrip):
    """Assets become its parts by their `machine_id`."""

    read_only = ("id", "assets")
    name: Text | None = None
    setup_cost: NonNegative | None = None
    """The share of each part's `costs.preventive` that one visit pays only once. Without it, no work is grouped."""
    tags: Annotated[list[Word], Field(max_length=100)] = Field(default_factory=list)


class StoredMachine(Answer):
    id: str
    name: str | None
    setup_cost: float | None
    tags: list[str]
    assets: list[str]


class MachinePart(Answer):
    asset_id: str
    state: State
    action: Action
    condition: Level
    failure_probability: float | None


class ComingVisit(MachineVisit):
    overdue_since: datetime | None = None
    """For one that should have been made over a day ago. Its `at` is then the present."""


class MachineRecommendation(Answer):
    machine_id: str
    action: Action
    """The most urgent of its parts'."""
    reason: str
    days: float
    failure_probability: float | None
    """That any part fails within `days`, if none is replaced. Parts are taken to fail independently."""
    likeliest_asset_id: str | None
    condition: Level
    """The worst of its parts'."""
    visits: list[ComingVisit]
    """Every planned replacement that has a date, the soonest first. A part that goes alone saves 0."""
    parts: list[MachinePart]
    warnings: list[str]


class MachineReadingAnswer(Answer):
    readings: list[StoredReading]
    """One for each part that it reached."""
    recommendation: MachineRecommendation
    warnings: list[str]
