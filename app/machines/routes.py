from typing import Annotated

from fastapi import Response

from app.engine.common.fields import Word
from app.machines import service
from app.machines.schemas import NewMachine, StoredMachine
from app.web.editing import Edit, edit_of, with_version
from app.web.examples import examples
from app.web.lists import Page, Pages
from app.web.routing import Db, Decoded, also, api_router, path_id, respond

router = api_router("Machines")
MachineId = Annotated[Word, Decoded, path_id("cutter-1")]
_MACHINE = examples(a_cutter={"name": "Cutter 1", "setup_cost": 200, "tags": ["hall-a"]})


@router.put("/machines/{machine_id}", response_model=StoredMachine, responses=also(201, "Created.", StoredMachine))
def put_machine(db: Db, machine_id: MachineId, edit: Annotated[Edit, edit_of(NewMachine, _MACHINE)]) -> Response:
    """Create or update a machine. Its parts stay, and their visits are planned again."""
    return with_version(NewMachine, *service.put_machine(db, machine_id, edit))


@router.get("/machines", response_model=Page[StoredMachine])
def list_machines(db: Db, paging: Pages) -> Response:
    """By id."""
    with db.read() as connection:
        return respond(service.list_machines(connection, paging))


@router.get("/machines/{machine_id}", response_model=StoredMachine)
def get_machine(db: Db, machine_id: MachineId) -> Response:
    """The answer can be changed and sent back with PUT."""
    with db.read() as connection:
        return with_version(NewMachine, service.get_machine(connection, machine_id))


@router.delete("/machines/{machine_id}", status_code=204)
def delete_machine(db: Db, machine_id: MachineId) -> None:
    """Delete a machine that has no parts."""
    service.delete_machine(db, machine_id)
