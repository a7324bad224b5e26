"""Checks that includes point only downwards in the table of folders in docs/architecture.md."""
import re
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PUBLIC = "engine/include"


def folder_of(path: str) -> str:
    return "base" if path.startswith("base/") else "/".join(path.split("/")[:2])


def may_include(folders: list[str], source: str, included: str) -> bool:
    if source.startswith("daemon/") and included.startswith("engine/"):
        return included == PUBLIC
    return source in folders and included in folders and folders.index(source) <= folders.index(included)


def main() -> int:
    folders = re.findall(r"^\| `((?:daemon|engine)/\w+|base)` \|", (ROOT / "docs/architecture.md").read_text(), re.MULTILINE)
    sources = [path.relative_to(ROOT) for top in ("base", "engine", "daemon") for path in sorted((ROOT / top).rglob("*.[ch]"))]
    faults = [f"{source} may not include {included}" for source in sources
              for included in re.findall(r'^#include "(.*)"', (ROOT / source).read_text(), re.MULTILINE)
              if not may_include(folders, folder_of(str(source)), folder_of(included))]
    print(*faults, sep="\n", end="\n" * bool(faults))
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main())
