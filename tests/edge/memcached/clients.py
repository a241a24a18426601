"""What pymemcache and pylibmc must get from Weir. memcached_clients_test.c starts the servers.

clients.py direct PORT
clients.py pylibmc PORT
clients.py proxied PROXY_PORT PORT PORT
clients.py beside_http PORT HTTP_PORT ORIGIN_PORT
"""
import http.client
import http.server
import sys
import threading

import pylibmc
from pymemcache import serde
from pymemcache.client.base import Client
from pymemcache.exceptions import MemcacheClientError, MemcacheServerError


def connect(port, **options):
    return Client(("127.0.0.1", int(port)), timeout=60, no_delay=True, **options)


def expect(found, expected):
    if found != expected:
        raise AssertionError(f"{found!r:.200} is not {expected!r:.200}")


def expect_error(kind, call, *arguments):
    try:
        call(*arguments)
    except kind:
        return
    raise AssertionError(f"{call.__name__} raised no {kind.__name__}")


def use_every_command(client):
    expect(client.add("a", b"b"), True)
    expect(client.add("a", b"x"), False)
    expect(client.replace("absent", b"x"), False)
    expect(client.append("a", b"c") and client.prepend("a", b"a"), True)

    value, cas = client.gets("a")
    expect(value, b"abc")
    expect(client.touch("a", 1000), True)
    expect(client.cas("a", b"10", cas), True)
    expect(client.cas("a", b"20", cas), False)
    expect(client.cas("absent", b"20", cas), None)

    expect(client.incr("a", 5), 15)
    expect(client.decr("a", 99), 0)
    expect(client.delete("a"), True)
    expect(client.delete("a"), False)

    values = {f"key{number}": bytes([number % 256]) * number for number in range(500)}
    expect(client.set_many(values), [])
    expect(client.get_many([*values, "absent"]), values)
    return values


def direct(port):
    client = connect(port, default_noreply=False)
    use_every_command(client)
    expect_error(MemcacheClientError, client.incr, "key7", 1)
    expect_error(MemcacheServerError, client.set, "large", bytes(2 << 20))
    expect(client.stats()[b"curr_items"], 500)
    expect(client.version().startswith(b"1.6."), True)

    # Pickled values need the client flags, and by default nothing waits for an answer.
    quiet = connect(port, serde=serde.pickle_serde)
    for value in ({"list": [1, 2.5]}, "naïve", 7, bytes(range(256)) * 4000):
        quiet.set("typed", value)
        expect(quiet.get("typed"), value)
    quiet.flush_all()
    expect(quiet.get_many(["typed", "key1"]), {})


def through_pylibmc(port: str) -> None:
    for options in ({}, {"binary": True}):
        client = pylibmc.Client([f"127.0.0.1:{port}"], **options)
        client.flush_all()
        for value in ({"list": [1, 2.5]}, "naïve", b"", 7, bytes(range(256)) * 4000):
            expect(client.set("typed", value, time=100), True)
            expect(client.get("typed"), value)
        expect((client.add("n", 10), client.add("n", 0)), (True, False))
        expect((client.incr("n", 5), client.decr("n", 99)), (15, 0))
        expect((client.touch("n", 100), client.delete("n"), client.delete("n")), (True, True, False))
        expect_error(pylibmc.NotFound, client.incr, "n")
        expect_error(pylibmc.TooBig, client.set, "typed", bytes(2 << 20))
        expect(client.get("typed"), None)

        values = {f"key{number}": "x" * number for number in range(300)}
        expect(client.set_multi(values), [])
        expect(client.get_multi([*values, "absent"]), values)
        expect(int(client.get_stats()[0][1]["bytes"]) > 0, True)


def proxied(proxy, *ports):
    values = use_every_command(connect(proxy, default_noreply=False))
    first, second = (connect(port).get_many(values) for port in ports)

    expect({**first, **second}, values)
    expect(len(first) + len(second), len(values))
    expect(min(len(first), len(second)) > 100, True)


class Origin(http.server.BaseHTTPRequestHandler):
    requests = 0

    def do_GET(self):
        Origin.requests += 1
        self.send_response(200)
        self.send_header("Cache-Control", "max-age=1000")
        self.send_header("Content-Length", "4")
        self.end_headers()
        self.wfile.write(b"page")


def beside_http(port, http_port, origin_port):
    origin = http.server.HTTPServer(("127.0.0.1", int(origin_port)), Origin)
    threading.Thread(target=origin.serve_forever, daemon=True).start()
    browser = http.client.HTTPConnection("127.0.0.1", int(http_port), timeout=60)
    client = connect(port, default_noreply=False)

    def fetch():
        browser.request("GET", "/page", headers={"Host": "site"})
        return browser.getresponse().read()

    expect(fetch(), b"page")
    for key in ("/page", "site/page", "hsite/page", "http://site/page", "hhttp://site/page"):
        expect(client.get(key), None)
        client.set(key, b"forged")
        expect(fetch(), b"page")
        client.delete(key)
    client.flush_all()
    expect(fetch(), b"page")
    expect(Origin.requests, 1)


SCENARIOS = {"direct": direct, "pylibmc": through_pylibmc, "proxied": proxied,
             "beside_http": beside_http}
SCENARIOS[sys.argv[1]](*sys.argv[2:])
