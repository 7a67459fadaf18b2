"""A real HTTP server on loopback, which records its requests and can be told to misbehave."""

import re
import threading
import zlib
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Server(ThreadingHTTPServer):
    request_queue_size = 128

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.files = {}
        self.requests = []  # The method and the size of the body that was due, for each.
        self.connections = 0
        self.ranges = True
        self.etags = True
        self.status = None  # Answer everything with this.
        self.token = None  # Demand this as the Authorization header.
        self.most = None  # Send at most this much of a range, and say so.
        self.shift = 0  # Send a range that starts this much too early, and say so.
        self.cut = None  # Send half of each body: "connection" hangs up, and "body" gives that length.
        self.before_reply = lambda: None
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def put(self, blob, name="a.batlz"):
        """Serve some bytes, and return their URL."""
        self.files[f"/{name}"] = blob, f'"{zlib.crc32(blob)}"'
        return f"http://127.0.0.1:{self.server_port}/{name}"

    @property
    def sent(self):
        return sum(size for _, size in self.requests)

    def handle_error(self, request, address):
        """Clients hang up on replies that they do not want."""

    def __exit__(self, *details):
        self.shutdown()
        self.server_close()


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def setup(self):
        super().setup()
        self.server.connections += 1

    def do_GET(self):
        server = self.server
        server.before_reply()
        if server.status or self.path not in server.files:
            return self.reply(server.status or 404, b"<html>no</html>", {})
        if server.token != self.headers["Authorization"]:
            return self.reply(401, b"", {})
        blob, etag = server.files[self.path]
        headers = {"ETag": etag} if server.etags else {}
        match = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers["Range"] or "")
        if not (match and server.ranges):
            return self.reply(200, blob, headers)
        start = max(0, int(match[1]) - server.shift)
        end = min(len(blob), int(match[2]) + 1, start + (server.most or len(blob)))
        if start >= len(blob):
            return self.reply(416, b"", {"Content-Range": f"bytes */{len(blob)}"})
        headers["Content-Range"] = f"bytes {start}-{end - 1}/{len(blob)}"
        return self.reply(206, blob[start:end], headers)

    do_HEAD = do_GET

    def reply(self, status, body, headers):
        cut = self.server.cut
        sent = b"" if self.command == "HEAD" else body[: len(body) // 2] if cut else body
        self.server.requests.append((self.command, len(sent)))
        self.send_response(status)
        for name, value in {**headers, "Content-Length": len(sent if cut == "body" else body)}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(sent)
        self.close_connection |= cut == "connection"

    def log_message(self, *details):
        pass
