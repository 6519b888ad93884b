"""A web host on loopback whose answers a test sets."""

import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace


@contextmanager
def web_host(body=b"", **headers):
    """Set `body`, `status` and `headers`; `cut` leaves that many bytes of the body unsent. With an ETag among
    the headers it answers conditions. `requests` has the path and headers of each, and its status."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            status, body, sent = host.status, host.body, dict(host.headers)
            if status == 200 and "ETag" in sent and self.headers["If-None-Match"] == sent["ETag"]:
                status, body = 304, b""
            if self.path in host.redirects:
                status, body, sent = 302, b"", {"Location": host.redirects[self.path]}
            host.requests.append(SimpleNamespace(path=self.path, headers=self.headers, status=status))
            self.send_response(status, host.phrase)
            for name, value in {"Content-Length": len(body), **sent}.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body[: len(body) - host.cut])

        def log_message(self, *arguments):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        host = SimpleNamespace(
            body=body, headers=headers, status=200, phrase=None, cut=0, redirects={}, requests=[]
        )
        host.address = f"127.0.0.1:{server.server_port}"
        host.url = f"http://{host.address}"
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield host
        finally:
            server.shutdown()
