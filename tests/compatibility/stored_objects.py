"""What the server and `weir size` of a release stored, and what later versions must find there.

stored_objects.py write WEIR FOLDER    has the command WEIR write server.img and size.sketch
stored_objects.py CHECK WEIR FOLDER    runs one of the checks below on those files

The archives in this folder were written by this script, so what it stores may only be added to.
"""
import json
import re
import subprocess
import sys
from email.message import Message
from pathlib import Path

from running import Fields, Response, Server, origin, serve

MIB = 1 << 20
DECADES = 2_000_000_000  # seconds for which the responses stay fresh
FRESH = {"Cache-Control": f"max-age={DECADES}"}

# The size and fields of each page. Those without Cache-Control are fresh by default_ttl.
PAGES: dict[str, tuple[int, Fields]] = {
    "/plain": (1000, {**FRESH, "Content-Type": "text/plain"}),
    "/empty": (0, FRESH),
    "/long": (300_000, FRESH),
    "/vary": (100, {**FRESH, "Vary": "Accept-Language"}),
    "/sliced": (2 * MIB + 500, {**FRESH, "ETag": '"1"'}),
    "/tagged": (100, {**FRESH, "Surrogate-Key": "kept shared"}),
    "/tagged-too": (100, {**FRESH, "Surrogate-Key": "kept"}),
    "/purged-by-tag": (100, {**FRESH, "Surrogate-Key": "kept purged"}),
    "/purged-by-url": (100, FRESH),
    "/purged-with-all": (100, FRESH),
    "/guessed": (100, {}),
    "/guessed-with-etag": (100, {"ETag": '"1"'}),
}
LANGUAGES = ("de", "fr")
STORED_RANGES = ((10, 19), (2 * MIB + 100, 2 * MIB + 199))

# The flags, expiry time and value of each memcached item.
ITEMS = {
    b"plain": (0, 0, b"value"),
    b"flagged": (4294967295, 0, b"\r\n\0"),
    b"empty": (1, 0, b""),
    b"long": (2, 0, b"ab" * 150_000),
    b"counter": (3, 0, b"41"),
    b"expiring": (4, 2_147_483_000, b"in 2038"),
}
SKETCHED_KEYS = 2000


def body_of(path: str, language: str = "") -> bytes:
    """Runs of a short text, so that an image compresses well and each slice differs."""
    size = PAGES[path][0]
    blocks = (f"{path}{language}:{n}".ljust(32).encode() * 2048 for n in range(size // 65536 + 1))
    return b"".join(blocks)[:size]


class Site:
    def __init__(self) -> None:
        self.statuses: list[int] = []

    def answer(self, path: str, asked: Message) -> Response:
        fields = PAGES[path][1]
        body = body_of(path, asked.get("Accept-Language", ""))
        response = Response(200, fields, body)

        if "ETag" in fields and asked["If-None-Match"] == fields["ETag"]:
            response = Response(304, fields, b"")
        elif span := re.fullmatch(r"bytes=(\d+)-(\d+)", asked.get("Range", "")):
            first, last = int(span[1]), min(int(span[2]), len(body) - 1)
            fields = {**fields, "Content-Range": f"bytes {first}-{last}/{len(body)}"}
            response = Response(206, fields, body[first : last + 1])
        self.statuses.append(response.status)
        return response


def get(server: Server, path: str, cache_status: str, language: str = "") -> Response:
    response = server.ask("http", "GET", path, {"Accept-Language": language} if language else {})
    assert cache_status in response.fields["Cache-Status"], (path, response.fields)
    assert (response.status, response.body) == (200, body_of(path, language)), path
    return response


def get_stored_ranges(server: Server, cache_status: str) -> None:
    for first, last in STORED_RANGES:
        response = server.ask("http", "GET", "/sliced", {"Range": f"bytes={first}-{last}"})
        assert cache_status in response.fields["Cache-Status"], response.fields
        assert (response.status, response.body) == (206, body_of("/sliced")[first : last + 1])


def purge(server: Server, target: str, fields: Fields | None = None) -> None:
    assert server.ask("admin", "PURGE", target, fields).status == 200


def run_size(weir: str, *arguments: str | Path) -> object:
    command = [weir, "size", *map(str, arguments), "--output-format=json"]
    return json.loads(subprocess.check_output(command))["working_set"]


def write_trace(folder: Path, first_key: int) -> Path:
    path = folder / "trace.csv"
    rows = (f"{n},k{first_key + n},100\n" for n in range(SKETCHED_KEYS))
    path.write_text("time,key,size\n" + "".join(rows))
    return path


# ---- Writing ----


def write_responses(server: Server) -> None:
    get(server, "/purged-with-all", "stored")
    purge(server, "*")
    for path in sorted(PAGES.keys() - {"/purged-with-all", "/vary", "/sliced"}):
        get(server, path, "stored")
    for language in LANGUAGES:
        get(server, "/vary", "stored", language)
    get_stored_ranges(server, "fwd=")
    purge(server, "/purged-by-url")
    purge(server, "/", {"Surrogate-Key": "purged"})


def write_items(server: Server) -> None:
    commands = b"set flushed 0 0 1\r\nx\r\nflush_all\r\nset plain 9 0 3\r\nold\r\n"
    for key, (flags, expiry, value) in ITEMS.items():
        commands += b"set %b %d %d %d\r\n%b\r\n" % (key, flags, expiry, len(value), value)
    commands += b"set deleted 0 0 1\r\nx\r\ndelete deleted\r\n"
    assert server.memcached(commands).count(b"STORED") == len(ITEMS) + 3


def write(weir: str, folder: Path) -> None:
    with origin(Site().answer) as url:
        with serve(weir, f"--origin={url}", f"--devices={folder}/server.img", "--device-size=32M",
                   "--default-ttl=300000000s") as server:
            write_responses(server)
            write_items(server)

    run_size(weir, write_trace(folder, 0), "--working-set=hll", "--save-sketch",
             folder / "size.sketch")
    (folder / "size.json").write_text(json.dumps(run_size(weir, folder / "size.sketch")))


# ---- Checks ----


def check_hits(server: Server, site: Site) -> None:
    assert get(server, "/plain", "hit").fields["Content-Type"] == "text/plain"
    for path in ("/empty", "/long", "/tagged", "/tagged-too"):
        get(server, path, "hit")
    for language in LANGUAGES:
        get(server, "/vary", "hit", language)
    get_stored_ranges(server, "hit")
    assert not site.statuses

    # Only the middle slice is missing.
    get(server, "/sliced", "")
    assert site.statuses == [206]


def check_purges(server: Server, site: Site) -> None:
    for path in ("/purged-by-tag", "/purged-by-url", "/purged-with-all"):
        get(server, path, "miss")

    purge(server, "/", {"Surrogate-Key": "shared"})
    purge(server, "/vary")
    get(server, "/tagged", "miss")
    get(server, "/vary", "miss", LANGUAGES[1])
    get(server, "/tagged-too", "hit")
    assert site.statuses == [200] * 5


def check_guesses(server: Server, site: Site) -> None:
    get(server, "/guessed", "miss")
    get(server, "/guessed-with-etag", "fwd=stale")
    get(server, "/guessed", "weir")
    get(server, "/guessed-with-etag", "weir")
    assert site.statuses == [200, 304]


def check_items(server: Server, _: Site) -> None:
    for key, (flags, expiry, value) in ITEMS.items():
        expected = b"VALUE %b %d %d\r\n%b\r\nEND\r\n" % (key, flags, len(value), value)
        assert server.memcached(b"get %b\r\n" % key) == expected, key
        assert (server.memcached(b"mg %b t\r\n" % key) == b"HD t-1\r\n") == (not expiry), key
    assert server.memcached(b"get flushed deleted\r\n") == b"END\r\n"
    assert server.memcached(b"incr counter 1\r\n") == b"42\r\n"

    unique = server.memcached(b"gets plain\r\n").split()[4]
    swap = b"cas plain 0 0 1 %b\r\nx\r\n" % unique
    assert server.memcached(swap * 2) == b"STORED\r\nEXISTS\r\n"


def holds(found: object, saved: object) -> bool:
    """Whether `found` is `saved`, but for keys that later versions have added."""
    if isinstance(found, dict) and isinstance(saved, dict):
        return all(key in found and holds(found[key], saved[key]) for key in saved)
    if isinstance(found, list) and isinstance(saved, list):
        return len(found) == len(saved) and all(map(holds, found, saved))
    return found == saved


def check_sketch(weir: str, folder: Path) -> None:
    old, new = folder / "size.sketch", folder / "new.sketch"
    saved = json.loads((folder / "size.json").read_text())
    assert holds(run_size(weir, old), saved)

    # This version must hash keys as the old one did, or a merge would count each of them twice.
    run_size(weir, write_trace(folder, 0), "--working-set=hll", "--save-sketch", new)
    assert holds(run_size(weir, old, new), saved)
    run_size(weir, write_trace(folder, SKETCHED_KEYS), "--working-set=hll", "--save-sketch", new)
    assert not holds(run_size(weir, old, new), saved)


def main(action: str, weir: str, folder: Path) -> None:
    if action in ("write", "sketch"):
        (write if action == "write" else check_sketch)(weir, folder)
        return

    check = {"hits": check_hits, "purges": check_purges, "guesses": check_guesses,
             "items": check_items}[action]
    site = Site()
    with origin(site.answer) as url:
        with serve(weir, f"--origin={url}", f"--devices={folder}/server.img",
                   "--default-ttl=1000s") as server:
            check(server, site)


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], Path(sys.argv[3]))
