"""Runs each query of the Grafana dashboard on a real Prometheus that scrapes Weir, and fails unless
each gives a number and the labels that its legend names. It keeps Weir busy meanwhile.

dashboard.py DASHBOARD PROMETHEUS_PORT HTTP_PORT MEMCACHED_PORT
"""
import http.client
import json
import math
import re
import socket
import sys
import time
import urllib.parse

VARIABLES = {"$instance": ".*", "$site": ".*", "$__rate_interval": "1m"}


def get(port: int, target: str) -> tuple[int, bytes]:
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
    connection.request("GET", target)
    response = connection.getresponse()
    return response.status, response.read()


def make_traffic(http_port: int, memcached_port: int) -> None:
    get(http_port, "/a")
    get(http_port, f"/a?{time.monotonic()}")
    with socket.create_connection(("127.0.0.1", memcached_port)) as memcached:
        memcached.sendall(b"set a 0 0 1\r\nx\r\nget a b\r\nquit\r\n")
        memcached.makefile("rb").read()


def has_answer(port: int, query: str, labels: list[str]) -> bool:
    for name, value in VARIABLES.items():
        query = query.replace(name, value)
    try:
        status, body = get(port, "/api/v1/query?" + urllib.parse.urlencode({"query": query}))
    except OSError:
        return False
    if status == 400:
        sys.exit(f"{query}: {body.decode()}")
    return status == 200 and any(
        math.isfinite(float(series["value"][1])) and set(labels) <= set(series["metric"])
        for series in json.loads(body)["data"]["result"])


def main(path: str, prometheus_port: int, http_port: int, memcached_port: int) -> None:
    with open(path, encoding="utf-8") as file:
        dashboard = json.load(file)

    left = [(target["expr"], re.findall(r"{{(\w+)}}", target["legendFormat"]))
            for panel in dashboard["panels"] for target in panel["targets"]]
    for variable in dashboard["templating"]["list"]:
        if match := re.fullmatch(r"label_values\((\w+), (\w+)\)", variable["query"]):
            left.append((match[1], [match[2]]))

    count, deadline = len(left), time.monotonic() + 60
    while left and time.monotonic() < deadline:
        make_traffic(http_port, memcached_port)
        left = [(query, labels) for query, labels in left
                if not has_answer(prometheus_port, query, labels)]
        time.sleep(0.2)
    if left:
        sys.exit(f"no answer to {left}")
    print(f"{count} queries have an answer")


main(sys.argv[1], *map(int, sys.argv[2:]))
