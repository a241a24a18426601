"""Runs a configuration of packaging/examples between real programs, all on loopback.

    examples.py WEIR mediawiki|apt-mirror|hls NEW_FOLDER

Only the file's addresses, paths and sizes are replaced.
"""
import contextlib
import ctypes
import getpass
import hashlib
import json
import os
import re
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from email.utils import formatdate
from pathlib import Path

EXAMPLES = Path(__file__).resolve().parents[2] / "packaging/examples"
PR_SET_PDEATHSIG = 1
cleanup = contextlib.ExitStack()


def run(*command: str) -> str:
    done = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    assert done.returncode == 0, f"{command}:\n{done.stdout}{done.stderr}"
    return done.stdout


def wait_until(condition: Callable[[], object], what: str) -> None:
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, f"waited in vain until {what}"
        time.sleep(0.05)


def reserve_port() -> int:
    """A bound socket that does not listen keeps the port for a server that sets SO_REUSEADDR."""
    holder = cleanup.enter_context(socket.socket())
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind(("127.0.0.1", 0))
    return int(holder.getsockname()[1])


def start(log: str, port: int, *command: str) -> subprocess.Popen[bytes]:
    def is_listening() -> bool:
        assert process.poll() is None, Path(log).read_text()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    def die_with_parent() -> None:
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)

    with open(log, "wb") as output:
        process = subprocess.Popen(command, stdout=output, stderr=output, preexec_fn=die_with_parent)
    cleanup.callback(process.wait)
    cleanup.callback(process.terminate)
    wait_until(is_listening, f"{command[0]} listens")
    return process


def start_weir(example: str, port: int, **replaced: str) -> None:
    replaced |= {"listen": str(port), "admin": "0", "devices": "cache.img", "device_size": "64M",
                 "memory": "32M"}
    text = (EXAMPLES / f"{example}.conf").read_text()
    for name, value in replaced.items():
        text, count = re.subn(f"^{name} = .*", f"{name} = {value}", text, flags=re.M)
        assert count == 1, name
    Path("weir.conf").write_text(text)
    weir = start("weir.log", port, sys.argv[1], "serve", "--config", "weir.conf")

    def stop() -> None:
        weir.terminate()
        assert weir.wait() == 0 and "twice" not in Path("weir.log").read_text(), \
            Path("weir.log").read_text()

    cleanup.callback(stop)


def start_file_server() -> str:
    port = reserve_port()
    start("origin.log", port, sys.executable, "-um", "http.server", "-b", "127.0.0.1", "-d", "site",
          str(port))
    return f"http://127.0.0.1:{port}"


def origin_requests(pattern: str) -> int:
    return len(re.findall(f'"GET {pattern}', Path("origin.log").read_text()))


def curl(*arguments: str) -> str:
    """Returns the response's head and body."""
    return run("curl", "-q", "-sSi", "--noproxy", "*", "--max-time", "60", *arguments)


def assert_in(part: str, text: str) -> None:
    assert part.lower() in text.lower(), f"{part!r} is not in:\n{text[:3000]}"


# ---- MediaWiki ----

WIKI = "/usr/share/mediawiki"
PASSWORD = "a long test password"


def install_mediawiki(proxy_port: int) -> None:
    here = Path.cwd()
    os.environ["MW_CONFIG_FILE"] = str(here / "LocalSettings.php")
    run("php", f"{WIKI}/maintenance/install.php", "--dbtype=sqlite", f"--dbpath={here}/db",
        f"--confpath={here}", "--scriptpath=", "--server=https://wiki.example.com",
        "--skins=MonoBook", f"--pass={PASSWORD}", "Wiki", "Alice")

    advised = re.findall(r"^#   (\$wg.*)", (EXAMPLES / "mediawiki.conf").read_text(), flags=re.M)
    with open("LocalSettings.php", "a", encoding="utf-8") as settings:
        print("\n".join(advised).replace(":80'", f":{proxy_port}'"), file=settings)
        print(f"$wgCacheDirectory = $wgTmpDirectory = '{here}'; $wgPingback = false;",
              "$wgJobRunRate = 0;", file=settings)


def start_php_server(port: int) -> None:
    here, php = Path.cwd(), reserve_port()
    start("php.log", php, "php-cgi", "-b", f"127.0.0.1:{php}")
    temporary = " ".join(f"{kind}_temp_path {here}/temp;"
                         for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    Path("nginx.conf").write_text(f"""
        daemon off; master_process off; pid {here}/nginx.pid; events {{}}
        http {{ access_log off; {temporary} server {{
            listen 127.0.0.1:{port}; root {WIKI};
            location ~ \\.php$ {{ include /etc/nginx/fastcgi.conf; fastcgi_pass 127.0.0.1:{php}; }}
        }} }}""")
    start("origin.log", port, "/usr/sbin/nginx", "-e", "stderr", "-c", f"{here}/nginx.conf")


def mediawiki() -> None:
    http, https, origin = reserve_port(), reserve_port(), reserve_port()
    install_mediawiki(http)
    run("openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes",
        "-subj", "/CN=wiki", "-addext", "subjectAltName=DNS:wiki.example.com", "-keyout", "wiki.pem",
        "-out", "wiki.pem")
    start_php_server(origin)
    start_weir("mediawiki", http, listen_tls=str(https), tls_certificate="wiki.pem",
               origin=f"http://127.0.0.1:{origin}")

    def visit(target: str, *options: str, scheme: str = "https") -> str:
        return curl("--cacert", "wiki.pem", "--connect-to", f":443:127.0.0.1:{https}",
                    "--connect-to", f":80:127.0.0.1:{http}", *options,
                    f"{scheme}://wiki.example.com{target}")

    def api(**fields: str) -> dict[str, dict[str, dict[str, str]]]:
        data = [f"-d{name}={value}" for name, value in fields.items() if "token" not in name]
        data += [word for name, value in fields.items() if "token" in name
                 for word in ("--data-urlencode", f"{name}={value}")]
        return dict(json.loads(visit("/api.php?format=json", *alice, *data).split("\n\n", 1)[1]))

    alice = ("-b", "alice.jar", "-c", "alice.jar")
    page = "/index.php?title=Main_Page"
    assert_in(f"Location: https://wiki.example.com{page}", visit(page, scheme="http"))
    assert_in("fwd=bypass", visit("/.well-known/acme-challenge/a", scheme="http"))

    first = visit(page)
    assert_in("Strict-Transport-Security", first)
    assert "x-powered-by" not in first.lower()
    wait_until(lambda: "weir; hit" in visit(page), "the page is cached")
    assert_in("weir; hit", visit(f"{page}&utm_source=a", "-b", "_ga=1"))

    token = api(action="query", meta="tokens", type="login")["query"]["tokens"]["logintoken"]
    assert_in("Success", str(api(action="login", lgname="Alice", lgpassword=PASSWORD, lgtoken=token)))
    own = visit(page, *alice)
    assert_in("fwd=bypass", own)
    assert_in('"wgUserName":"Alice"', own)
    assert "Alice" not in visit(page)

    logo = "/resources/assets/poweredby_mediawiki_88x31.png"
    assert_in("stored", visit(logo, *alice))
    wait_until(lambda: "weir; hit" in visit(logo, *alice), "the image is cached")

    token = api(action="query", meta="tokens")["query"]["tokens"]["csrftoken"]
    assert_in("Success", str(api(action="edit", title="Main_Page", text="Rewritten", token=token)))
    wait_until(lambda: "Rewritten" in visit(page), "MediaWiki has purged the page")


# ---- apt ----

def publish_package(version: int) -> None:
    Path("package/DEBIAN").mkdir(parents=True, exist_ok=True, mode=0o755)
    control = f"Package: demo\nVersion: {version}\nArchitecture: all\nMaintainer: none\n" \
              "Description: a test\n"
    Path("package/DEBIAN/control").write_text(control)
    Path("package/data").write_bytes(os.urandom(300_000))
    name = f"pool/demo_{version}_all.deb"
    deb = Path("site/debian", name)
    deb.parent.mkdir(parents=True, exist_ok=True)
    run("dpkg-deb", "--build", "package", str(deb))

    index = f"{control}Filename: {name}\nSize: {deb.stat().st_size}\n" \
            f"SHA256: {hashlib.sha256(deb.read_bytes()).hexdigest()}\n"
    digest = hashlib.sha256(index.encode()).hexdigest()
    by_hash = Path("site/debian/dists/stable/main/binary-all/by-hash/SHA256")
    by_hash.mkdir(parents=True, exist_ok=True)
    (by_hash / digest).write_text(index)

    # An old date would earn the file a day of freshness, were it not for the rule.
    date = 1_600_000_000 + version
    release = Path("site/debian/dists/stable/Release")
    release.write_text(f"Suite: stable\nDate: {formatdate(date, usegmt=True)}\nArchitectures: all\n"
                       "Components: main\nAcquire-By-Hash: yes\n"
                       f"SHA256:\n {digest} {len(index)} main/binary-all/Packages\n")
    os.utime(release, (date, date))


def download_package(machine: str, port: int) -> list[str]:
    """Runs apt as on a new machine, and returns the names of the packages that it got."""
    root = Path(machine).resolve()
    for folder in ("etc/apt/apt.conf.d", "etc/apt/preferences.d", "var/lib/apt/lists/partial",
                   "var/cache/apt/archives/partial", "var/lib/dpkg"):
        (root / folder).mkdir(parents=True)
    (root / "var/lib/dpkg/status").touch()
    (root / "etc/apt/sources.list").write_text(
        f"deb [trusted=yes arch=all] http://127.0.0.1:{port}/debian stable main\n")
    (root / "apt.conf").write_text(f'Dir "{root}/"; Dir::State::status "{root}/var/lib/dpkg/status";\n'
                                   f'APT::Sandbox::User "{getpass.getuser()}";\n'
                                   'Acquire::http::Proxy "DIRECT";\n')
    os.environ["APT_CONFIG"] = str(root / "apt.conf")
    run("apt-get", "update", "--error-on=any")
    run("apt-get", "install", "--download-only", "--yes", "demo")
    return [deb.name for deb in root.glob("var/cache/apt/archives/*.deb")]


def apt_mirror() -> None:
    port = reserve_port()
    os.umask(0o022)
    publish_package(1)
    start_weir("apt-mirror", port, origin=start_file_server())

    assert download_package("first", port) == ["demo_1_all.deb"]
    assert download_package("second", port) == ["demo_1_all.deb"]
    assert origin_requests("/debian/pool/") == 1 and origin_requests(r"\S*/by-hash/") == 1
    assert origin_requests(r'\S*/Release HTTP/1.1" 304') == 1

    publish_package(2)
    assert download_package("third", port) == ["demo_2_all.deb"]


# ---- HLS ----

def play(url: str) -> str:
    """Returns a checksum of the decoded video."""
    return run("ffmpeg", "-nostdin", "-v", "error", "-i", url, "-f", "md5", "-")


def hls() -> None:
    port = reserve_port()
    Path("site/vod").mkdir(parents=True)
    run("ffmpeg", "-nostdin", "-v", "error", "-f", "lavfi", "-i", "testsrc=d=4:s=160x120:r=10", "-g",
        "10", "-c:v", "mpeg2video", "-hls_time", "1", "-hls_playlist_type", "vod", "site/vod/a.m3u8")
    start_weir("hls", port, origin=start_file_server())
    base = f"http://127.0.0.1:{port}"

    original = play("site/vod/a.m3u8")
    for viewer in range(3):
        assert play(f"{base}/vod/a.m3u8?session={viewer}") == original
    assert origin_requests("/vod/a.m3u8") == 1
    assert origin_requests(r"\S*\.ts") == len(list(Path("site/vod").glob("*.ts"))) > 1

    segment = curl(f"{base}/vod/a0.ts", "-H", "Cache-Control: no-cache", "-b", "a=1")
    for part in ("weir; hit", "Access-Control-Allow-Origin: *", "max-age=604800"):
        assert_in(part, segment)

    # A segment that comes late is found, and a live playlist is followed.
    missing = curl(f"{base}/live/b0.ts")
    assert " 404 " in missing and "max-age" not in missing
    Path("site/live").mkdir()
    Path("site/live/b0.ts").write_text("late")
    Path("site/live/b.key").write_text("secret")
    playlist = Path("site/live/b.m3u8")
    playlist.write_text("#EXTM3U\n")
    os.utime(playlist, (1_600_000_000, 1_600_000_000))
    assert_in("stored", curl(f"{base}/live/b.m3u8"))
    playlist.write_text("#EXTM3U\nb0.ts\n")
    wait_until(lambda: "b0.ts" in curl(f"{base}/live/b.m3u8"), "the playlist is refreshed")
    wait_until(lambda: curl(f"{base}/live/b0.ts").endswith("late"), "the 404 expires")
    assert_in("fwd=bypass", curl(f"{base}/live/b.key"))


if __name__ == "__main__":
    os.mkdir(sys.argv[3])
    os.chdir(sys.argv[3])
    for variable in [name for name in os.environ if name.lower().endswith("_proxy")]:
        del os.environ[variable]
    with cleanup:
        {"mediawiki": mediawiki, "apt-mirror": apt_mirror, "hls": hls}[sys.argv[2]]()
