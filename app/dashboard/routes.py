"""All the pages, and the files that the pages load."""

from importlib.metadata import distribution
from pathlib import Path

from fastapi import Request, Response
from fastapi.responses import FileResponse

from app.dashboard.pages.access import admin, people, signing_in
from app.dashboard.pages.assets import asset, deleting, fleet, machines, records
from app.dashboard.pages.files import imports, undo
from app.dashboard.pages.learning import jobs, start, types
from app.dashboard.pages.work import budget, plan, rounds, spares, stops
from app.dashboard.posting import page_router
from app.errors import NotFound

router = page_router()
PAGES = (
    *(plan, rounds, spares, stops, budget),
    *(fleet, asset, records, machines, deleting),
    *(types, start, jobs),
    *(imports, undo),
    *(admin, people, signing_in),
)
for _pages in PAGES:
    router.include_router(_pages.router)
_FILES = {path.name: path for path in Path(__file__).with_name("static").iterdir()}
_FILES["plotly.min.js"] = Path(str(distribution("plotly").locate_file("plotly/package_data/plotly.min.js")))


@router.get("/static/{name}")
def static_file(request: Request, name: str) -> Response:
    if name not in _FILES:
        raise NotFound("There is no such file.")
    # By default, a browser would let the round's worker serve only its own folder.
    headers = {"Cache-Control": "max-age=3600", "Service-Worker-Allowed": f"{request.scope.get('sub_path', '')}/round"}
    return FileResponse(_FILES[name], headers=headers)
