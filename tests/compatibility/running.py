"""Runs `weir serve` and an origin for it on loopback, for the scripts of this folder."""
import contextlib
import http.client
import http.server
import re
import socket
import subprocess
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from email.message import Message

Fields = dict[str, str]


@dataclass
class Response:
    status: int
    fields: Fields
    body: bytes


@contextlib.contextmanager
def origin(answer: Callable[[str, Message], Response]) -> Iterator[str]:
    """Yields the URL of an origin that answers each GET with `answer(path, fields)`."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            response = answer(self.path, self.headers)
            self.send_response(response.status)
            for name, value in response.fields.items():
                self.send_header(name, value)
            self.send_header("Content-Length", str(len(response.body)))
            self.send_header("Connection", "close")
            self.end_headers()
            self.wfile.write(response.body)

        def log_message(self, format: str, *arguments: object) -> None:
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


@dataclass
class Server:
    ports: dict[str, int]

    def ask(self, listener: str, method: str, target: str, fields: Fields | None = None) -> Response:
        connection = http.client.HTTPConnection("127.0.0.1", self.ports[listener], timeout=60)
        with contextlib.closing(connection):
            connection.request(method, target, headers={"Host": "site.test", **(fields or {})})
            response = connection.getresponse()
            return Response(response.status, dict(response.getheaders()), response.read())

    def memcached(self, commands: bytes) -> bytes:
        with socket.create_connection(("127.0.0.1", self.ports["memcached"]), 60) as connection:
            connection.sendall(commands + b"quit\r\n")
            return connection.makefile("rb").read()


@contextlib.contextmanager
def serve(weir: str, *flags: str) -> Iterator[Server]:
    """Yields a server with the listeners http, memcached and admin, and then stops it cleanly."""
    command = [weir, "serve", "--listen=0", "--memcached=0", "--admin=0", "--threads=1",
               "--memory=32M", "--power-loss=keep", *flags]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        assert process.stderr
        try:
            notes = ""
            ports: dict[str, int] = {}
            while len(ports) < 3:
                line = process.stderr.readline()
                assert line, f"weir serve ended: {notes}"
                notes += line
                for name, port in re.findall(r"serving (\w+) on \S+:(\d+)", line):
                    ports[name.lower()] = int(port)
            yield Server(ports)
        finally:
            process.terminate()
            notes += process.stderr.read()
    assert process.returncode == 0, notes
