from typing import Annotated

from fastapi import Body, Query, Response

from app import clock
from app.engine.fields import Word
from app.history.schemas import NewReading, show_reading
from app.intake.ingest import Mode
from app.intake.machines import add_machine_reading
from app.intake.routes import OnConflict
from app.machines import service
from app.machines.advice import USUAL_DAYS, machine_recommendation
from app.machines.schemas import MachineReadingAnswer, MachineRecommendation, NewMachine, StoredMachine
from app.web.examples import examples
from app.web.lists import Page, Pages
from app.web.routing import Db, Decoded, also, api_router, path_id, respond

router = api_router("Machines")
MachineId = Annotated[Word, Decoded, path_id("cutter-1")]
_MACHINE = examples(a_cutter={"name": "Cutter 1", "setup_cost": 400, "tags": ["hall-a"]})
_READING = examples(meter_and_sensors={"meter": 2600, "values": {"L101": 6.9}, "running": True})


@router.put("/machines/{machine_id}", response_model=StoredMachine, responses=also(201, "Created.", StoredMachine))
def put_machine(db: Db, machine_id: MachineId, new: Annotated[NewMachine, Body(openapi_examples=_MACHINE)]) -> Response:
    """Create or replace a machine. Its parts stay, and their visits are planned again."""
    stored, is_new = service.put_machine(db, machine_id, new)
    return respond(stored, 201 if is_new else 200)


@router.get("/machines", response_model=Page[StoredMachine])
def list_machines(db: Db, paging: Pages) -> Response:
    """By id."""
    with db.read() as connection:
        return respond(service.list_machines(connection, paging))


@router.get("/machines/{machine_id}", response_model=StoredMachine)
def get_machine(db: Db, machine_id: MachineId) -> Response:
    """The answer can be changed and sent back with PUT."""
    with db.read() as connection:
        return respond(service.get_machine(connection, machine_id))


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
        "readings": [show_reading(asset_id, each.reading) for asset_id, each in outcomes.items()],
        "recommendation": machine_recommendation(db, machine_id),
        "warnings": warnings,
    }
    return respond(answer, 201 if any(each.is_new for each in outcomes.values()) else 200)


@router.delete("/machines/{machine_id}", status_code=204)
def delete_machine(db: Db, machine_id: MachineId) -> None:
    """Delete a machine that has no parts."""
    service.delete_machine(db, machine_id)
