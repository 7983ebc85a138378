"""An HTTP server that can be told to misbehave, and otherwise takes a request or passes it on to a real one."""

import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tests.support.servers import http


class Gate:
    def __init__(self, servers, behind=None):
        # Given a body, returns the status that refuses it, or None.
        self.refuse = lambda body: None
        self.delay_s = 0
        self.taken, self.refused, self.headers = [], [], None
        gate = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = self.rfile.read(int(self.headers["Content-Length"])).decode()
                gate.headers = self.headers
                if gate.delay_s:
                    gate.refused.append(("slow", time.monotonic()))
                    return time.sleep(gate.delay_s)
                if status := gate.refuse(body):
                    gate.refused.append((status, time.monotonic()))
                else:
                    headers = {"Content-Type": self.headers["Content-Type"]}
                    status = (
                        http.post(behind.url + self.path, content=body, headers=headers).status_code if behind else 204
                    )
                    gate.taken.append(body)
                self.send_response(status)
                if status == 429:
                    self.send_header("Retry-After", "2")
                self.send_header("Content-Length", "0")
                return self.end_headers()

            def log_message(self, *_):
                pass

        server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        servers.others.callback(server.server_close)
        servers.others.callback(server.shutdown)
