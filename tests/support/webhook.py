"""A real webhook on 127.0.0.1, for Apprise's `json://`."""

import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tests.support.processes import wait_for

SECRET = "s3cret-path"


class Webhook:
    """`with Webhook() as hook`. It refuses `hook.refusals` posts, and waits for `hook.answers`."""

    def __init__(self):
        self.messages, self.refusals, self.answers = [], 0, threading.Event()
        self.answers.set()
        hook = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                message = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                hook.answers.wait()
                refused, hook.refusals = hook.refusals > 0, hook.refusals - 1
                if not refused:
                    hook.messages.append(message | {"ts": time.time()})
                self.send_response(503 if refused else 200)
                self.end_headers()

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self._server.handle_error = lambda *_: None  # a client that gave up waiting
        self.url = f"json://127.0.0.1:{self._server.server_port}/{SECRET}"

    def titles(self, count=0, timeout_s=60):
        """Those so far, once there are at least `count`."""
        wait_for(lambda: len(self.messages) >= count, timeout_s, f"{count} messages")
        return [message["title"] for message in self.messages]

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=[0.05], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.answers.set()
        self._server.shutdown()
        self._server.server_close()
