"""The planning jobs: stock level, production plan and inspection policy."""

from abc import abstractmethod
from typing import Annotated, Any, Self

from pydantic import Field, model_validator
from sqlalchemy import Connection

from app.advice.queries import outdated_assets
from app.advice.service import reassess
from app.engine.asset_type import AssetType
from app.engine.common.fields import Chance, Progress, Spec, Word, invalid, no_progress
from app.engine.common.tasks import INLINE, Runner
from app.engine.planning.inspection_policy import Periods, check_inspection_policy, inspection_policy
from app.engine.planning.production_plan import Production, check_production_plan, production_plan
from app.engine.planning.stock_level import check_stock_level, stock_level
from app.engine.stopping_rule import StoppingRule, rule_key
from app.errors import Invalid, NotFound
from app.history.loading import load_type
from app.site.shelf import load_shelf
from app.storage.database import Database, insert_if_absent
from app.storage.tables import assessments, stopping_rules

_RUNS_WORTH_SHARING = 20_000  # With fewer, a whole plan takes less time than it does to call for help.


class Study(Spec):
    """A job's input, which knows how to check and to run itself."""

    @abstractmethod
    def prepare(self, connection: Connection) -> dict[str, Any]:
        """Refuse at once what cannot succeed. Returns the context that `run` will be given."""

    @abstractmethod
    def run(self, db: Database, context: dict[str, Any], progress: Progress, runner: Runner = INLINE) -> Any:
        """The result."""


def stored_type(connection: Connection, type_id: str) -> AssetType:
    try:
        return load_type(connection, type_id).spec
    except NotFound:
        raise Invalid.field(
            "input/type_id", f"there is no asset type {type_id!r}; GET /v1/asset-types lists them"
        ) from None


class _Planning(Study):
    type_id: Word | None = None
    type: AssetType | None = None
    """In place of `type_id`."""

    @model_validator(mode="after")
    def _one_type(self) -> Self:
        if (self.type is None) == (self.type_id is None):
            raise invalid("type_id", "give either type_id, or an inline type")
        return self

    def prepare(self, connection: Connection) -> dict[str, Any]:
        spec = self.type or stored_type(connection, self.type_id or "")
        shelf = load_shelf(connection, spec.part_id) if spec.part_id and spec.lead_time is None else None
        if shelf and shelf.spec.scale_for(spec) == 1:
            spec = spec.model_copy(update={"lead_time": shelf.spec.lead_time})
        self.check(spec)
        return {"type": spec.model_dump(mode="json")}

    @abstractmethod
    def check(self, spec: AssetType) -> object: ...


class StockLevelStudy(_Planning):
    """How many spares to keep, so that an order rarely finds the shelf empty."""

    stockout_probability: Chance
    machines: Annotated[int, Field(strict=True, ge=1, le=100_000)] = 1

    def check(self, spec: AssetType) -> object:
        return check_stock_level(spec, self.machines)

    def run(self, db: Database, context: dict[str, Any], progress: Progress, runner: Runner = INLINE) -> Any:
        return stock_level(AssetType(**context["type"]), self.stockout_probability, self.machines, progress)


class ProductionPlanStudy(_Planning, Production):
    """At what wear to change parts while making a quantity before a deadline."""

    def check(self, spec: AssetType) -> None:
        check_production_plan(spec, self)

    def run(self, db: Database, context: dict[str, Any], progress: Progress, runner: Runner = INLINE) -> Any:
        return production_plan(
            AssetType(**context["type"]), self, progress, runner if self.runs >= _RUNS_WORTH_SHARING else INLINE
        )


class InspectionPolicyStudy(_Planning):
    """When to replace a hidden_state part, and how often to inspect it."""

    periods: Periods | None = None

    def check(self, spec: AssetType) -> object:
        return check_inspection_policy(spec, self.periods)

    def run(self, db: Database, context: dict[str, Any], progress: Progress, runner: Runner = INLINE) -> Any:
        spec = AssetType(**context["type"])
        result, rule = inspection_policy(spec, self.periods, progress)
        if self.periods is None and (key := rule_key(spec)):
            store_rule(db, key, rule, lambda _: progress(0.99))
        return result


def store_rule(db: Database, key: str, rule: StoppingRule, progress: Progress = no_progress) -> None:
    """Keep a solved policy, and advise the assets that were waiting for it."""
    with db.write() as connection:
        connection.execute(insert_if_absent(connection, stopping_rules).values(key=key, rule=rule.to_bytes()))
        waiting = outdated_assets(connection, assessments.c.awaits_rule == key)
    reassess(db, waiting, "settings", progress=progress)
