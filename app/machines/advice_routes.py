from typing import Annotated

from fastapi import Body, Query, Response

from app import clock
from app.history.schemas import NewReading, show_reading
from app.intake.ingest import add_machine_reading
from app.intake.merging import Mode
from app.intake.routes import OnConflict
from app.machines import service
from app.machines.advice import USUAL_DAYS, machine_recommendation
from app.machines.routes import MachineId
from app.machines.schemas import MachineReadingAnswer, MachineRecommendation
from app.web.examples import examples
from app.web.routing import Db, also, api_router, respond

router = api_router("Machines")
_READING = examples(standing={"at": "2026-02-01T06:00:00Z", "running": False})


@router.get("/machines/{machine_id}/recommendation", response_model=MachineRecommendation)
def get_machine_recommendation(
    db: Db,
    machine_id: MachineId,
    days: Annotated[float, Query(ge=0, le=36_500, description="The horizon of the chance of failure.")] = USUAL_DAYS,
) -> Response:
    """The machine's risk, its most urgent action, and its visits."""
    return respond(machine_recommendation(db, machine_id, days))


@router.post(
    "/machines/{machine_id}/readings",
    status_code=201,
    response_model=MachineReadingAnswer,
    responses=also(200, "The same reading was already stored.", MachineReadingAnswer),
)
def add_reading_to_machine(
    db: Db,
    machine_id: MachineId,
    reading: Annotated[NewReading, Body(openapi_examples=_READING)],
    on_conflict: OnConflict = "reject",
) -> Response:
    """In one transaction: the meter and the running state for all its parts, and each sensor for those that use it."""
    with db.read() as connection:
        service.get_machine(connection, machine_id)
    outcomes, warnings = add_machine_reading(
        db, machine_id, reading.record(clock.now()), Mode(on_conflict == "replace")
    )
    answer = {
        "readings": [show_reading(each.asset_id, each.reading) for each in outcomes],
        "recommendation": machine_recommendation(db, machine_id),
        "warnings": warnings,
    }
    return respond(answer, 201 if any(each.is_new for each in outcomes) else 200)
