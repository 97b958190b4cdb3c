"""The commands that keep running: the server, the demo and the worker."""

import gc
import socket
import sys
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.common import open_database

if TYPE_CHECKING:
    from app.settings import Settings

commands = typer.Typer()
Port = Annotated[int, typer.Option(min=0, max=65535)]


def _listen(host: str, port: int) -> socket.socket:
    from app.errors import Conflict

    try:
        return socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET, backlog=2048
        )
    except OSError as error:
        raise Conflict(f"cannot listen on {host} port {port}: {error.strerror}. Choose another with --port.") from None


def _serve(settings: "Settings", listener: socket.socket) -> None:
    import uvicorn

    from app import logs
    from app.main import create_app

    logs.configure(settings.log_level)
    # Idle connections outlast those of the usual proxies and collectors, so that it is they who close them.
    config = uvicorn.Config(
        create_app(settings), log_config=None, access_log=False, timeout_keep_alive=120, timeout_graceful_shutdown=5
    )
    gc.freeze()  # Or each full collection would walk the libraries' objects, and stall a request.
    sys.setswitchinterval(0.001)  # A long request then lets short ones through sooner.
    uvicorn.Server(config).run([listener])


@commands.command()
def serve(
    host: Annotated[str, typer.Option(help="Any but loopback needs a key.")] = "127.0.0.1", port: Port = 8000
) -> None:
    """Migrate the database, and serve the API and the dashboard."""
    from app.access.guard import MAKE_A_KEY, is_loopback
    from app.access.keys import any_key_exists
    from app.errors import Forbidden
    from app.settings import Settings

    db = open_database()
    if not is_loopback(host) and not any_key_exists(db):
        raise Forbidden(
            f"will not listen on {host} while no key exists, as anyone could then change the advice. {MAKE_A_KEY}"
        )
    db.close()
    listener = _listen(host, port)
    print(
        f"Remnant is at http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}, on {db.url}",
        flush=True,
    )
    _serve(Settings(), listener)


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
    open_database().close()
    run_worker(settings)


@commands.command()
def health(
    port: Port = 8000,
    worker: Annotated[bool, typer.Option("--worker", help="Check the worker on this host instead.")] = False,
) -> None:
    """Exit with 0 if the server on this host is ready. For a container's health check."""
    import httpx

    if worker:
        from app.settings import Settings
        from workers.celery_app import worker_answers

        is_well = bool((settings := Settings()).broker_url) and worker_answers(settings)
    else:
        try:
            is_well = httpx.get(f"http://127.0.0.1:{port}/health/ready", timeout=8, trust_env=False).is_success
        except httpx.HTTPError:
            is_well = False
    print("ready" if is_well else "not ready")
    raise typer.Exit(0 if is_well else 1)
