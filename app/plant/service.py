"""Changing the plant's settings."""

import time

from sqlalchemy import select, true, update

from app.assets.types import outdate
from app.audit import trail
from app.site.plant import REMEMBERED_SECONDS, Plant
from app.storage.database import Database, insert_if_absent
from app.storage.tables import plant
from app.web.editing import Edit, resolved


def put_plant(db: Database, given: Plant | Edit) -> Plant:
    """Every reason is worded again if the clock or the currency has changed."""
    with db.write() as connection:
        connection.execute(insert_if_absent(connection, plant).values(id=1, settings={}))
        old = Plant(**connection.execute(select(plant.c.settings).with_for_update()).scalar_one())
        new = resolved(Plant, old.model_dump(), given)
        connection.execute(update(plant).values(settings=new.model_dump()))
        trail.note(connection, "plant", "", old.model_dump(), new.model_dump())
    if new != old:
        time.sleep(REMEMBERED_SECONDS)
    if (new.time_zone, new.currency) != (old.time_zone, old.currency):
        outdate(db, true())
    return new
