"""A server of several processes. They answer requests, and their parent runs the background loops and the jobs."""

import multiprocessing
import os
import tempfile
import threading
from typing import Any

import uvicorn
from fastapi import FastAPI

from app import logs, process
from app.main import create_app
from app.settings import Settings
from app.storage.database import Database
from app.storage.disk import check_room
from workers.background import Background

SERVER_OPTIONS: dict[str, Any] = {
    "log_config": None,
    "access_log": False,
    "timeout_keep_alive": 120,
    "timeout_graceful_shutdown": 5,
}
"""Idle connections outlast those of the usual proxies and collectors, so that it is they who close them."""


def _end_with_the_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(0)


def child_app() -> FastAPI:
    process.prepare()
    settings = Settings()
    logs.configure(settings.log_level)
    threading.Thread(target=_end_with_the_parent, daemon=True).start()
    app = create_app(settings, run_background=False)
    process.prepare_to_serve()
    return app


def serve_with_several(settings: Settings, host: str, port: int, workers: int) -> None:
    logs.configure(settings.log_level)
    background = Background(Database(settings.database_url), settings)
    with tempfile.TemporaryDirectory(prefix="remnant-metrics-") as folder:
        check_room(folder)  # Or each child would die as it starts, and be started again without end.
        os.environ["PROMETHEUS_MULTIPROC_DIR"] = folder  # The children count there, and any of them adds it all up.
        background.start()
        try:
            uvicorn.run(f"{__name__}:child_app", factory=True, host=host, port=port, workers=workers, **SERVER_OPTIONS)
        finally:
            background.stop()
