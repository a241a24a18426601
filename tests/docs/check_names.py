"""Checks that each link, heading, path and identifier that the manual names exists in the tree."""
import functools
import re
import sys
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
SOURCE_FOLDERS = (".ci adapters admission base bench cli cmake dram edge engine eviction examples "
                  "flash jobs packaging placement scripts sizing tests tools").split()

# Names that belong to CMake, fio, twemproxy and nginx.
FOREIGN_NAMES = {"add_subdirectory", "iodepth_submit", "iodepth_complete", "auto_eject_hosts",
                 "add_header", "proxy_cache_lock", "proxy_cache_purge", "proxy_cache_use_stale",
                 "proxy_cache_valid", "proxy_hide_header", "proxy_ignore_headers", "proxy_no_cache"}

# The server prints these by putting "weir_" around a statistic's name.
DERIVED_NAME = re.compile(r"weir_(\w+?)(_total)?")


@functools.cache
def string_literals() -> set[str]:
    """The names that the engine and the server could give a statistic or a metric."""
    return {name for folder in ("engine", "edge") for path in (ROOT / folder).rglob("*.c")
            for name in re.findall(r'"(\w+)"', path.read_text())}


@functools.cache
def source_paths() -> list[Path]:
    return [path for folder in SOURCE_FOLDERS for path in (ROOT / folder).rglob("*")]


@functools.cache
def source_words() -> set[str]:
    words = FOREIGN_NAMES | {path.stem for path in source_paths()}
    for path in [ROOT / "CMakeLists.txt", *source_paths()]:
        if path.is_file():
            words.update(re.findall(r"\w+", path.read_text(errors="replace")))
    return words


def prose(page: Path) -> str:
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.S | re.M)


def anchors(page: Path) -> set[str]:
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-")
            for title in re.findall(r"^#+ (.*)", prose(page), re.M)}


def link_exists(page: Path, link: str) -> bool:
    name, _, anchor = link.partition("#")
    target = page.parent / name if name else page
    return target.exists() and (not anchor or anchor in anchors(target))


def name_exists(page: Path, name: str) -> bool:
    """Text that is neither a source path nor an identifier with an underscore passes."""
    if re.fullmatch(r"[\w./-]+/|[\w/]+\.[ch]", name) or name.split("/")[0] in SOURCE_FOLDERS and "/" in name:
        if "NAME" in name or name.startswith(("/", "build/", "docs/", "traces/")):
            return True
        path = name.split()[0].rstrip("/")
        return (any(str(source).endswith(f"/{path}") for source in source_paths())
                or path in SOURCE_FOLDERS or f"as `{name}`" in page.read_text())
    if re.fullmatch(r"\w+_\w+", name) and "NAME" not in name:
        derived = DERIVED_NAME.fullmatch(name)
        return name in source_words() or bool(derived and derived[1] in string_literals())
    return True


def faults() -> Iterator[str]:
    for page in sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")]):
        text = prose(page)
        for link in re.findall(r"\]\(([^):]+)\)", text):
            if not link_exists(page, link):
                yield f"{page.relative_to(ROOT)}: the link {link} leads nowhere"
        for name in re.findall(r"`([^`]+)`", text):
            if not name_exists(page, name):
                yield f"{page.relative_to(ROOT)}: the source has no {name}"

    for path in source_paths():
        if path.is_file() and path.parent != ROOT / "tests/docs":
            for name in re.findall(r"\bdocs/[a-z/-]+\.md", path.read_text(errors="replace")):
                if not (ROOT / name).exists():
                    yield f"{path.relative_to(ROOT)}: there is no page {name}"


if __name__ == "__main__":
    sys.exit("\n".join(faults()) or 0)
