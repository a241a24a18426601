"""Runs scripts/cluster while its first port is busy, tries each command that it suggests, and stops
it: try_cluster.py WEIR_PROGRAM
"""
import http.client
import json
import os
import re
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

SCRIPT = Path(__file__).resolve().parents[2] / "scripts/cluster"


def ask(port: int, method: str, target: str) -> tuple[int, str, bytes]:
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
    connection.request(method, target)
    response = connection.getresponse()
    return response.status, response.headers.get("Cache-Status", ""), response.read()


def wait_for(what: str, condition: Callable[[], bool]) -> None:
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, f"waited in vain for {what}"
        time.sleep(0.05)


def read_until(script: subprocess.Popen[str], text: str) -> str:
    assert script.stdout
    output = ""
    for line in script.stdout:
        output += line
        if text in line:
            return output
    sys.exit(f"The script ended before it said {text!r}:\n{output}")


def run(command: str) -> str:
    return subprocess.check_output(["bash", "-c", command], text=True)


def occupy_port() -> socket.socket:
    """The port lies below those that the kernel hands out, so no other test takes the next ones."""
    for port in range(20000 + os.getpid() % 40 * 200, 30000, 200):
        try:
            return socket.create_server(("127.0.0.1", port))
        except OSError:
            continue
    sys.exit("No port is free")


def try_suggestions(script: subprocess.Popen[str], greeting: str, folder: Path) -> None:
    fetch, kill, show, purge, restart = re.findall(r"^  (\S.*)", greeting, re.M)
    front = int(re.findall(r"^haproxy .*:(\d+)/", greeting, re.M)[0])
    admins = [int(port) for port in re.findall(r"status: \S+:(\d+)/", greeting)]
    large = (folder / "site/large.bin").read_bytes()

    def states() -> list[str]:
        return [member["state"] for member in json.loads(run(show))["members"]]

    def is_stored() -> bool:
        return all(b"\nweir_http_fetches 0\n" in ask(port, "GET", "/metrics")[2] for port in admins)

    def assert_hits_on_each_node() -> None:
        for _ in admins:
            status, cache_status, body = ask(front, "GET", "/large.bin")
            assert (status, body == large) == (200, True) and "hit" in cache_status, cache_status

    assert states() == ["active"] * 4
    assert ask(admins[0], "GET", "/health") == (200, "", b"ok\ncluster: active\n")
    assert ask(front, "PURGE", "/large.bin")[0] == 403
    assert "miss" in run(fetch)
    wait_for("the chunks to be stored", is_stored)
    assert_hits_on_each_node()

    # No request fails, even before HAProxy's checks have noticed.
    run(kill)
    assert_hits_on_each_node()
    read_until(script, "node2 has ended")
    run(purge)
    assert "weir; fwd=" in run(fetch)

    run(restart)
    read_until(script, "node2 has started again")
    wait_for("node2 to serve", lambda: (folder / "node2.log").read_text().count("serving admin") == 2)
    wait_for("node2 to join", lambda: b"active" in ask(admins[1], "GET", "/health")[2])


def main(weir: str) -> None:
    with tempfile.TemporaryDirectory(dir=os.environ.get("TMPDIR", "/var/tmp")) as parent, \
            occupy_port() as busy:
        os.environ.update(TMPDIR=parent, no_proxy="*")
        signal.signal(signal.SIGINT, signal.default_int_handler)  # if ignored, it would be inherited
        script = subprocess.Popen(
            [SCRIPT, "--weir", weir, f"--port={busy.getsockname()[1]}"], cwd="/", text=True,
            stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
        try:
            greeting = read_until(script, "Ctrl-C")
            assert "is busy" in greeting, greeting
            (folder,) = Path(parent).iterdir()
            try_suggestions(script, greeting, folder)
            pids = [path.read_text().strip() for path in folder.glob("*.pid")]
        finally:
            script.send_signal(signal.SIGINT)
            script.wait()

        assert script.returncode == 0 and len(pids) == 7
        assert not any(Path("/proc", pid).exists() for pid in pids) and not folder.exists()
    print("The cluster worked, and is gone")


main(sys.argv[1])
