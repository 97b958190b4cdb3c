"""Asset types and assets as they are sent and shown."""

from datetime import datetime
from typing import Annotated

from pydantic import Field

from app.advice.answers.schemas import State
from app.clock import PastTime
from app.engine.assessment import Action
from app.engine.asset_type import AssetType, Costs
from app.engine.common.fields import NonNegative, Positive, RoundTrip, Text, Word
from app.engine.monitoring.condition import Level
from app.engine.spec.bearing import Bearing
from app.engine.spec.duty import AttributeValues
from app.engine.spec.signal import Limits
from app.web.routing import Answer


class NewType(RoundTrip, AssetType):
    """What identical parts share. Only `time_unit` is required; each further piece unlocks more advice."""

    read_only = ("id", "version", "updated_at", "warnings")


class StoredType(AssetType):
    id: str
    version: int
    updated_at: datetime
    warnings: list[str]


class OwnSignal(Limits):
    sensor: Word | None = None
    """Which of the asset's sensors is its signal, where its type has no `signal.weights`."""


class NewAsset(RoundTrip):
    """A position in the plant. It has a series of lives, one for each part fitted there."""

    type_id: Word
    name: Text | None = None
    installed_at: PastTime | None = None
    """When the first recorded part was fitted, or came under watch."""
    entry_age: NonNegative = 0.0
    """That part's age at `installed_at`."""
    tags: Annotated[list[Word], Field(max_length=100)] = Field(default_factory=list)
    costs: Costs | None = None
    """Each one given overrides the type's."""
    meter_at_installation: NonNegative | None = None
    meter_rollover: Positive | None = None
    """The count at which the machine's meter starts again from 0."""
    signal: OwnSignal | None = None
    """The asset's own levels."""
    attributes: AttributeValues | None = None
    """What sets it apart, such as its duty or maker: numbers or words."""
    machine_id: Word | None = None
    """The machine that it is part of."""
    bearing: Bearing | None = None
    """In place of the type's."""


class StoredAsset(Answer):
    id: str
    type_id: str
    name: str | None
    installed_at: datetime | None
    entry_age: float
    tags: list[str]
    costs: dict[str, float] | None
    meter_at_installation: float | None
    meter_rollover: float | None
    signal: dict[str, float | str] | None
    attributes: dict[str, float | str] | None
    machine_id: str | None
    bearing: Bearing | None = None


class PreviewedAdvice(Answer):
    action: Action
    state: State
    condition: Level
    replacement_age: float | None
    replacement_at: datetime | None
    order_age: float | None
    order_at: datetime | None
    remaining_life: float | None
    """Its median."""
    summary: str


class PreviewedAsset(Answer):
    asset_id: str
    name: str | None
    before: PreviewedAdvice
    after: PreviewedAdvice


class Preview(Answer):
    """What a change of type would do. Each figure counts assets."""

    assets: int
    changed: int
    """Those whose action would change."""
    by_action: dict[str, int]
    """The same, by their new action."""
    failed: int
    """Those that would newly count as failed."""
    no_longer_failed: int
    alarms_raised: int
    alarms_ended: int
    moved: int
    """Those that keep their action, but whose replacement moves by over a tenth of the time that is left."""
    orders_moved: int
    """The same for their orders."""
    lives_changed: int
    """Of the rest, those whose median remaining life changes by over a tenth."""
    watches_changed: int
    examples: list[PreviewedAsset]
    """Up to 20, the gravest first."""
    summary: str
    warnings: list[str]
