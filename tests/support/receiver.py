"""A webhook receiver on loopback."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tests.support.services import free_port


class Receiver:
    def __init__(self):
        self.port, self.requests, self.server = free_port(), [], None
        self.url = f"http://127.0.0.1:{self.port}/hook"
        self.status, self.location, self.may_answer = 204, None, threading.Event()
        self.retry_after, self.targets = None, []
        self.body = b""
        self.may_answer.set()

    def start(self):
        receiver = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = self.rfile.read(int(self.headers["content-length"]))
                receiver.targets.append(self.path)
                receiver.requests.append((dict(self.headers), body))
                receiver.may_answer.wait(60)
                self.send_response(receiver.status)
                if receiver.location:
                    self.send_header("Location", receiver.location)
                if receiver.retry_after:
                    self.send_header("Retry-After", receiver.retry_after)
                self.send_header("Content-Length", str(len(receiver.body)))
                self.end_headers()
                self.wfile.write(receiver.body)

            def log_message(self, *_):
                pass

        self.server = ThreadingHTTPServer(("127.0.0.1", self.port), Handler)
        self.server.handle_error = lambda *_: None
        threading.Thread(target=self.server.serve_forever, args=[0.02], daemon=True).start()
        return self

    def stop(self):
        self.may_answer.set()
        if self.server:
            self.server.shutdown()
            self.server.server_close()

    @property
    def messages(self):
        return [json.loads(body) for _, body in self.requests]
