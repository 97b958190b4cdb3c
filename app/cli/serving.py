"""The commands that keep running: the server, the demo and the worker."""

import json
import signal
import socket
import sys
import tempfile
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.common import open_database, print_table

if TYPE_CHECKING:
    from app.settings import Settings

commands = typer.Typer()
Port = Annotated[int, typer.Option(min=0, max=65535)]


def _listen(host: str, port: int) -> socket.socket:
    from app.errors import Conflict

    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET, backlog=2048
        )
    except OSError as error:
        raise Conflict(f"cannot listen on {host} port {port}: {error.strerror}. Choose another with --port.") from None
    # Connections inherit it. Only uvloop would set it on them, and without it a kept-alive request waits 40 ms.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _serve(settings: "Settings", listener: socket.socket, *, is_demo: bool = False) -> None:
    import uvicorn

    from app import logs, process
    from app.cli.several import SERVER_OPTIONS
    from app.main import create_app

    logs.configure(settings.log_level)
    config = uvicorn.Config(create_app(settings, is_demo=is_demo), **SERVER_OPTIONS)
    process.prepare_to_serve()
    uvicorn.Server(config).run([listener])


@commands.command()
def serve(
    host: Annotated[str, typer.Option(help="Any but loopback needs an account or a key.")] = "127.0.0.1",
    port: Port = 8000,
    workers: Annotated[int, typer.Option(min=1, max=64, help="Processes that answer requests. Give each a core.")] = 1,
) -> None:
    """Migrate the database, and serve the API and the dashboard."""
    from app.access.guard import HOW_TO_CLOSE, is_loopback
    from app.access.keys import is_closed
    from app.errors import Forbidden
    from app.settings import Settings

    db = open_database(create=True)
    if not is_loopback(host) and not is_closed(db) and not Settings().oidc_url:
        raise Forbidden(
            f"will not listen on {host} with no account or key, as anyone could then change the advice. {HOW_TO_CLOSE}"
        )
    db.close()
    listener = _listen(host, port)
    print(
        f"Remnant is at http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}, on {db.url}",
        flush=True,
    )
    if workers == 1:
        _serve(Settings(), listener)
        return
    from app.cli.several import serve_with_several

    with listener:
        port = listener.getsockname()[1]
    serve_with_several(Settings(), host, port, workers)


@commands.command()
def demo(port: Port = 8000) -> None:
    """Serve a simulated plant from a temporary database. No real database is touched."""
    from app import clock
    from app.advice.queries import fleet
    from app.demo.plant import build_plant
    from app.errors import Conflict
    from app.settings import Settings
    from app.storage.database import Database
    from app.storage.migrate import migrate
    from app.storage.paging import Paging

    try:
        listener = _listen("127.0.0.1", port)
    except Conflict:
        listener = _listen("127.0.0.1", 0)
    url = f"http://127.0.0.1:{listener.getsockname()[1]}"
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())  # So that the folder is removed.
    with tempfile.TemporaryDirectory(prefix="remnant-demo-") as folder:
        no_provider = dict.fromkeys(("oidc_url", "oidc_client_id", "oidc_client_secret"))
        settings = Settings(
            database_url=f"sqlite:///{folder}/demo.db", broker_url=None, log_level="WARNING", **no_provider
        )
        migrate(db := Database(settings.database_url))
        build_plant(db)
        with db.read() as connection:
            rows = fleet(connection, Paging())["items"]
        db.close()
        due = [row for row in rows if row["action"] != "run"]
        urgent = sum(row["needs_attention"] for row in rows)
        print(f"A simulated plant of {len(rows)} assets, of which {urgent} need attention. These have work advised:\n")
        print_table(["Asset", "Action", "Why"], [[row["asset_id"], row["action"], row["reason"]] for row in due])
        reading = json.dumps({"at": clock.iso(clock.now().replace(microsecond=0)), "value": 9.4})
        print("\nPost a reading of heavy wear for a healthy laser, and see its advice change:\n")
        print(f"  curl {url}/v1/assets/LAS-101/readings -H 'Content-Type: application/json' -d '{reading}'")
        print(f"\nThe dashboard is at {url} and the API docs at {url}/docs. Ctrl+C stops the demo.", flush=True)
        _serve(settings, listener, is_demo=True)


@commands.command()
def worker() -> None:
    """Run jobs from the broker of REMNANT_BROKER_URL, with Celery."""
    from app.errors import Invalid
    from app.settings import Settings
    from workers.celery_app import run_worker

    settings = Settings()
    if settings.broker_url is None:
        raise Invalid(
            "a worker needs REMNANT_BROKER_URL, such as redis://localhost:6379/0. Without one, the server "
            "runs jobs itself."
        )
    open_database(create=True).close()
    run_worker(settings)


@commands.command()
def health(
    port: Port = 8000,
    worker: Annotated[bool, typer.Option("--worker", help="Check the worker on this host instead.")] = False,
) -> None:
    """Exit with 0 if the server on this host is ready. For a container's health check."""
    import httpx2

    if worker:
        from app.settings import Settings
        from workers.celery_app import worker_answers

        is_well = bool((settings := Settings()).broker_url) and worker_answers(settings)
    else:
        try:
            is_well = httpx2.get(f"http://127.0.0.1:{port}/health/ready", timeout=8, trust_env=False).is_success
        except httpx2.HTTPError:
            is_well = False
    print("ready" if is_well else "not ready")
    raise typer.Exit(0 if is_well else 1)
