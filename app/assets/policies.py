"""Seeing to it that the inspection policy which an asset should follow gets solved."""

from sqlalchemy import Connection, select

from app.engine.asset_type import AssetType, Unanswerable
from app.engine.planning.inspection_policy import check_inspection_policy
from app.engine.stopping_rule import rule_key
from app.jobs import queue
from app.storage.tables import stopping_rules


def request_policy(connection: Connection, type_id: str, spec: AssetType) -> list[str]:
    """Queue the job if this type, with these costs, needs a policy that is not solved. Returns warnings."""
    key = rule_key(spec)
    if key is None or connection.scalar(select(stopping_rules.c.key).where(stopping_rules.c.key == key)):
        return []
    try:
        check_inspection_policy(spec, None)
    except Unanswerable as error:
        return [f"The inspection policy cannot be solved, so the general rule applies. {error}"]
    context = {"type": spec.model_dump(mode="json", include={"time_unit", "signal", "model", "costs"})}
    queue.enqueue_once(connection, "inspection_policy", {"type_id": type_id}, context, *queue.ACTIVE)
    return ["The inspection policy is being solved. Until then, the general rule applies."]
