"""Prints the public names that a build offers, one on each line.

public_names.py BUILD_FOLDER

Each is found by using the build. Server settings are the flags of `weir serve`, which a
configuration file spells with underscores.
"""
import json
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from ctypes import CDLL, c_char_p, c_size_t, c_void_p
from itertools import count, takewhile
from pathlib import Path

from running import Response, origin, serve

# No call lists the values that something takes, so these are tried, and printed if accepted.
OPTION_VALUES = {
    "devices": "none", "device_size": "64M 1G", "memory": "64m 1GiB 268435456",
    "objects": "100000", "dram_fifo": "1M", "admission": "auto ghost all random:0.5",
    "eviction": "auto fifo s3fifo sieve merge lhd halflife learned", "minimize": "misses bytes",
    "write_budget": "none 20M/s 3dwpd", "ttl_buckets": "0 12", "forecast": "on off",
    "parity": "0 4", "stripe": "1 8", "segment_size": "1M", "rebuild_rate": "0 64M/s",
    "device_timeout": "30", "io": "auto uring sync", "power_loss": "discard keep",
    "format": "auto force",
}
FLAG_VALUES = {
    "sim": {"expiry": "proactive lazy periodic periodic:60 psyche", "unit": "objects",
            "output-format": "text json csv", "time-unit": "s ms us ns", "trace-format": "csv keys"},
    "size": {"method": "exact shards counterstacks minisim", "working-set": "exact hll",
             "unit": "objects bytes"},
}
SETTING_VALUES = {
    "poller": "auto uring epoll", "cache_cookies": "yes no", "cache_authorized": "yes no",
    "client_refresh": "yes no", "purge_from": "10.0.0.0/8 ::1", "default_ttl": "0 90s 5m",
}
ADMIN_ROUTES = ("GET /", "GET /health", "GET /metrics", "PURGE /a", "PURGE *")

CACHE = ("--device-size=32M", "--memory=16M")
JOB = "[job]\nrw=randrw\nbs=4k\nsize=1m\nnumber_ios=500\n"


def output_of(*command: str | Path) -> str:
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert result.returncode == 0, (command, result.stderr)
    return result.stdout


def succeeds(*command: str | Path) -> bool:
    return subprocess.run(command, capture_output=True, check=False).returncode == 0


def listed(name_at: Callable[[c_size_t], bytes]) -> Iterator[str]:
    return (name.decode() for name in takewhile(bool, (name_at(c_size_t(i)) for i in count())))


def library_names(path: Path) -> Iterator[str]:
    for symbol in re.findall(r" T (\S+)", output_of("nm", "--dynamic", "--defined-only", path)):
        yield f"symbol {symbol.replace('@@', '@')}"

    library = CDLL(str(path))
    library.weir_options_new.restype = c_void_p
    library.weir_option_name.restype = library.weir_stat_name.restype = c_char_p
    yield from (f"statistic {name}" for name in listed(library.weir_stat_name))
    yield from (f"option {name}" for name in listed(library.weir_option_name))

    options = c_void_p(library.weir_options_new())
    for name, values in OPTION_VALUES.items():
        for value in values.split():
            if library.weir_options_set(options, name.encode(), value.encode()) == 0:
                yield f"option {name}={value}"


def command_names(weir: Path, trace: Path) -> Iterator[str]:
    commands = output_of(weir, "--help").partition("Commands:\n")[2].partition("\n\n")[0]
    for command in re.findall(r"^  (\w+)", commands, re.M):
        yield f"command {command}"

        # The keys of a job are listed several to a line.
        usage = output_of(weir, command, "--help")
        for line in re.findall(r"^ ((?: --[\w-]+)+)", usage, re.M):
            yield from (f"flag {command} {flag}" for flag in line.split())

    policies = output_of(weir, "sim", "--help").partition("Policies:\n")[2].partition("\n\n")[0]
    yield from (f"flag sim --policy={name}" for name in re.findall(r"^  ([\w-]+)", policies, re.M))
    for command, flags in FLAG_VALUES.items():
        for flag in (f"--{name}={value}" for name in flags for value in flags[name].split()):
            if succeeds(weir, command, trace, flag, *(["--policy=lru"] * (command == "sim"))):
                yield f"flag {command} {flag}"


def setting_names(weir: Path, folder: Path) -> Iterator[str]:
    config = folder / "weir.conf"
    for name, values in SETTING_VALUES.items():
        for value in values.split():
            config.write_text(f"listen = 0\norigin = http://127.0.0.1:1\n{name} = {value}\n")
            if succeeds(weir, "serve", "--check", "--config", config):
                yield f"setting {name}={value}"


def server_names(weir: Path, devices: str) -> Iterator[str]:
    with origin(lambda *_: Response(200, {"Cache-Control": "max-age=99"}, b"body")) as url:
        with serve(str(weir), f"--origin={url}", f"--devices={devices}", CACHE[0]) as server:
            server.ask("http", "GET", "/a")
            for route in ADMIN_ROUTES:
                method, target = route.split()
                if server.ask("admin", method, target).status == 200:
                    yield f"route {route}"

            metrics = server.ask("admin", "GET", "/metrics").body.decode()
            for name, kind in re.findall(r"^# TYPE (\S+) (\S+)", metrics, re.M):
                yield f"metric {name} {kind}"
            for name, labels in re.findall(r"^(\w+)\{(.*)\}", metrics, re.M):
                for label, value in re.findall(r'(\w+)="([^"]*)"', labels):
                    is_fixed = re.fullmatch(r"\w+", value)
                    yield f"metric {name} {label}={value if is_fixed else '*'}"
            for name in re.findall(rb"STAT (\S+)", server.memcached(b"stats\r\n")):
                yield f"memcached-statistic {name.decode()}"


def key_paths(value: object, path: str) -> Iterator[str]:
    if isinstance(value, dict):
        for key, member in value.items():
            yield from key_paths(member, f"{path}.{key}")
    elif isinstance(value, list) and value:
        for member in value:
            yield from key_paths(member, f"{path}[]")
    elif not isinstance(value, list):
        yield path


def json_names(weir: Path, folder: Path, trace: Path, devices: str) -> Iterator[str]:
    job = folder / "job.fio"
    job.write_text(JOB)
    runs: list[list[str | Path]] = [
        ["bench", job, "--ssd-model=7", *CACHE], ["replay", trace, *CACHE],
        ["sim", trace, "--policy=lru,auto", "--size=64K"], ["size", trace],
        ["size", trace, "--target-hit-ratio=0.3"],
        *([command, *devices.split(",")] for command in ("info", "check", "repair")),
    ]
    for arguments in runs:
        report = json.loads(output_of(weir, *arguments, "--output-format=json"))
        yield from (f"json {arguments[0]} {path}" for path in key_paths(report, ""))


def main(build: Path, folder: Path) -> None:
    weir, trace = build / "weir", folder / "trace.csv"
    devices = ",".join(str(folder / name) for name in "abc")
    rows = (f"{n},k{n * n % 211},1000,{n % 2 * 600}\n" for n in range(1000))
    trace.write_text("time,key,size,ttl\n" + "".join(rows))

    names = {*library_names(build / "libweir.so"), *command_names(weir, trace),
             *setting_names(weir, folder), *server_names(weir, devices),
             *json_names(weir, folder, trace, devices)}
    print("\n".join(sorted(names)))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1]).resolve(), Path(scratch))
