"""Real HTTP servers and proxies on loopback, which record their requests and can be told to misbehave."""

import os
import re
import select
import socket
import threading
import zlib
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from socketserver import StreamRequestHandler

# The machine's own proxy could not reach these servers.
for variable in [name for name in os.environ if name.lower().endswith("_proxy")]:
    del os.environ[variable]


class Server(ThreadingHTTPServer):
    request_queue_size = 128

    def __init__(self, host="127.0.0.1", tls=None, handler=None):
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        super().__init__((host, 0), handler or Handler)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.host = f"[{host}]:{self.server_port}" if ":" in host else f"{host}:{self.server_port}"
        self.url = f"{'https' if tls else 'http'}://{self.host}"
        self.seen = []  # The target and the headers of each request.
        self.redirects = {}
        self.script = []  # For each next request: None, "drop", "cut", or a status and its headers.
        self.mirrors = 1  # Take turns among this many ETags.
        self.files = {}
        self.requests = []  # The method and the size of the body that was due, for each.
        self.connections = 0
        self.ranges = True  # False sends the whole file for a range, and a status refuses it.
        self.suffixes = True  # The same, for ranges that count from the end.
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
        return f"{self.url}/{name}"

    @property
    def sent(self):
        return sum(size for _, size in self.requests)

    @property
    def targets(self):
        return {target for target, _ in self.seen}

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
        target = self.requestline.split()[1]
        server.seen.append((target, self.headers))
        # As a proxy, it serves its own files.
        path = re.sub(r"^http://[^/]*", "", target)
        server.before_reply()
        self.step = server.script.pop(0) if server.script else None
        if self.step == "drop":
            self.close_connection = True
            return None
        if isinstance(self.step, tuple):
            return self.reply(self.step[0], b"", self.step[1])
        if path in server.redirects:
            return self.reply(302, b"", {"Location": server.redirects[path]})
        if server.status or path not in server.files:
            return self.reply(server.status or 404, b"<html>no</html>", {})
        if server.token != self.headers["Authorization"]:
            return self.reply(401, b"", {})
        blob, etag = server.files[path]
        etag += "x" * (len(server.seen) % server.mirrors)
        headers = {"ETag": etag} if server.etags else {}
        match = re.fullmatch(r"bytes=(\d*)-(\d+)", self.headers["Range"] or "")
        served = bool(match) and (server.ranges if match[1] else server.ranges and server.suffixes)
        if served is not True:
            return self.reply(served, b"", {}) if served else self.reply(200, blob, headers)
        first, last = (int(match[1]), int(match[2])) if match[1] else (len(blob) - int(match[2]), len(blob))
        start = max(0, first - server.shift)
        end = min(len(blob), last + 1, start + (server.most or len(blob)))
        if start >= len(blob):
            return self.reply(416, b"", {"Content-Range": f"bytes */{len(blob)}"})
        headers["Content-Range"] = f"bytes {start}-{end - 1}/{len(blob)}"
        return self.reply(206, blob[start:end], headers)

    do_HEAD = do_GET

    def do_CONNECT(self):
        self.server.seen.append((self.path, self.headers))
        self.send_response(self.server.status or 200)
        self.end_headers()
        self.close_connection = True
        if not self.server.status:
            relay(self.connection, int(self.path.rpartition(":")[2]))

    def reply(self, status, body, headers):
        cut = "connection" if self.step == "cut" else self.server.cut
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


class SocksHandler(StreamRequestHandler):
    """SOCKS 5, without a password, for an IPv4 address."""

    def handle(self):
        self.rfile.read(self.rfile.read(2)[1])
        self.wfile.write(b"\5\0")
        port = int.from_bytes(self.rfile.read(10)[8:], "big")
        self.server.seen.append((port, None))
        self.wfile.write(b"\5\0\0\1" + bytes(6))
        relay(self.connection, port)


def relay(client, port):
    with socket.create_connection(("127.0.0.1", port)) as server:
        while True:
            for source in select.select([client, server], [], [])[0]:
                if not (data := source.recv(1 << 16)):
                    return
                (server if source is client else client).sendall(data)
