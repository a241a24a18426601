"""Follows a guide as a reader would, in a temporary directory: run_guide.py BUILD_FOLDER PAGE

A fenced block after "as `NAME`" is saved under that name. In a `console` block, each line after
"$ " is run and must succeed, and each other line must appear in its output. A command that ends
in "&" runs until the guide ends, and the guide goes on once its expected lines have appeared.
The ports that the guides use are replaced by free ones.
"""
import contextlib
import os
import re
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PORTS = ("8080", "8081", "9000")


def reserve_port(stack: contextlib.ExitStack) -> str:
    """A bound socket that does not listen keeps its port from all but a server that names it."""
    holder = stack.enter_context(socket.socket())
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind(("127.0.0.1", 0))
    return str(holder.getsockname()[1])


def use_build(build: Path, folder: Path) -> None:
    """Makes the build look installed, to the shell, pkg-config and the loader."""
    (folder / "weir.pc").write_text(f"Name: weir\nDescription: weir\nVersion: 0\n"
                                    f"Cflags: -I{ROOT}/engine\nLibs: -L{build} -lweir\n")
    os.environ.update(PATH=f"{build}:{os.environ['PATH']}", PKG_CONFIG_PATH=str(folder),
                      LD_LIBRARY_PATH=str(build), TMPDIR=str(folder), no_proxy="*")


def run(command: str, expected: list[str], stack: contextlib.ExitStack) -> None:
    background = command.endswith("&")
    script = f"exec {command[:-1]}" if background else command
    process = stack.enter_context(subprocess.Popen(
        ["bash", "-o", "pipefail", "-c", script], text=True, stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE, stderr=subprocess.STDOUT))
    stack.callback(process.terminate)
    assert process.stdout

    output = ""
    for line in process.stdout:
        output += line
        if background and all(text in output for text in expected):
            return
    if background or process.wait() != 0 or not all(text in output for text in expected):
        sys.exit(f"$ {command}\n{output}Expected success and {expected}; the status is {process.wait()}")


def follow(page: str, stack: contextlib.ExitStack) -> None:
    ports = {port: reserve_port(stack) for port in PORTS}
    page = re.sub(rf"\b({'|'.join(PORTS)})\b", lambda match: ports[match[0]], page)

    commands = 0
    for prose, language, block in re.findall(r"(.*?)^```(\w*)\n(.*?)^```", page, re.S | re.M):
        if name := re.search(r"\bas\s`(\w+\.\w+)`", prose):
            Path(name[1]).write_text(block)
        elif language == "console":
            for step in re.split(r"^\$ ", block, flags=re.M)[1:]:
                command, *expected = step.splitlines()
                run(command, expected, stack)
                commands += 1
        elif language == "sh":
            sys.exit(f"Put these commands in a console block, so that they are tested:\n{block}")
    if not commands:
        sys.exit("The guide has no commands")


def main() -> None:
    build, page = Path(sys.argv[1]).resolve(), Path(sys.argv[2]).read_text()
    with tempfile.TemporaryDirectory(dir=os.environ.get("TMPDIR", "/var/tmp")) as folder:
        use_build(build, Path(folder))
        os.chdir(folder)
        with contextlib.ExitStack() as stack:
            follow(page, stack)


if __name__ == "__main__":
    main()
