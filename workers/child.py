"""A child process of the server. It reads job ids on standard input, and answers each with a line when it is done."""

import os
import sys
import threading
from queue import SimpleQueue

from app import logs, process
from app.settings import Settings
from app.storage.database import Database
from workers.execution import execute


def main() -> None:
    process.prepare()
    settings = Settings()
    job_ids = SimpleQueue[str]()
    logs.configure(settings.log_level)
    db = Database(settings.database_url)
    answers = sys.stdout
    sys.stdout = sys.stderr

    def listen() -> None:
        for line in sys.stdin:
            job_ids.put(line.strip())
        os._exit(0)  # The server is gone, however it went.

    threading.Thread(target=listen, daemon=True).start()
    while True:
        execute(db, settings, job_ids.get())
        print("done", file=answers, flush=True)


if __name__ == "__main__":
    if hasattr(os, "nice"):
        os.nice(10)  # Readings come first.
    main()
