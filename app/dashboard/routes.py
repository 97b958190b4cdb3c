"""All the pages, and the files that the pages load."""

from importlib.metadata import distribution
from pathlib import Path

from fastapi import Response
from fastapi.responses import FileResponse

from app.dashboard.forms import page_router
from app.dashboard.pages import (
    admin,
    deleting,
    fleet,
    imports,
    jobs,
    machines,
    people,
    records,
    signing_in,
    spares,
    start,
    types,
    undo,
)
from app.errors import NotFound

router = page_router()
PAGES = (fleet, records, machines, types, deleting, start, spares, jobs, imports, undo, admin, people, signing_in)
for _pages in PAGES:
    router.include_router(_pages.router)
_FILES = {path.name: path for path in Path(__file__).with_name("static").iterdir()}
_FILES["plotly.min.js"] = Path(str(distribution("plotly").locate_file("plotly/package_data/plotly.min.js")))


@router.get("/static/{name}")
def static_file(name: str) -> Response:
    if name not in _FILES:
        raise NotFound("There is no such file.")
    return FileResponse(_FILES[name], headers={"Cache-Control": "max-age=3600"})
