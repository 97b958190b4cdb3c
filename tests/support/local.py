"""The application in the test's own process."""

from starlette.testclient import TestClient

from app.jobs import queue
from app.main import create_app
from app.settings import Settings
from app.storage import tables
from tests.support.client import Api
from workers.execution import execute

HTML = {"Accept": "text/html"}


class LocalApi(Api):
    """Its jobs run when a test waits for them."""

    def __init__(self, http):
        super().__init__(http)
        self.db, self.settings = http.app.state.db, http.app.state.settings

    def empty(self, but=()):
        self.db.cache.clear()
        with self.db.write() as connection:
            for table in reversed(tables.metadata.sorted_tables):
                if table not in but:
                    connection.execute(table.delete())

    def run_jobs(self):
        while waiting := queue.waiting(self.db):
            execute(self.db, self.settings, waiting[0].id)

    def finished(self, job):
        self.run_jobs()
        return super().finished(job)


def local_client(url, **settings):
    app = create_app(
        Settings(database_url=url, broker_url=None, webhook_allow="127.0.0.1", **settings), run_background=False
    )
    return TestClient(app, base_url="http://127.0.0.1", client=("127.0.0.1", 50000))


def submit(api, path, form, headers=None, files=None, **values):
    """Send one of a page's forms."""
    api.http.get("/sign-in", headers=HTML)
    sent = {"form_token": api.http.cookies["remnant_form"], "form": form} | values
    return api.http.post(path, data=sent, files=files, headers=HTML | (headers or {}), follow_redirects=False)
