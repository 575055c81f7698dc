"""Run the benchmarks, or those that are named, and write their figures to results.json."""

import json
import os
import platform
import sys
from pathlib import Path

from measuring import measure

from causal_notebooks import __version__

HERE = Path(__file__).parent
GROUPS = [
    "average",
    "groups",
    "unseen",
    "pairs",
    "matching",
    "honest",
    "additive",
    "variance",
    "conditional",
    "reading",
]


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    names = [
        line.split(":")[1].strip()
        for line in (info.read_text() if info.exists() else "").splitlines()
        if "model name" in line
    ]
    software = f"{platform.system()}, Python {platform.python_version()}"
    processor = names[0] if names else platform.machine()
    return f"{os.cpu_count()} cores of {processor}, {software}"


def main(groups: list[str]) -> None:
    path = HERE / "results.json"
    for group in groups:
        rows = measure(sys.executable, HERE / f"{group}.py")
        stored = json.loads(path.read_text()) | {"hardware": hardware(), group: rows}
        stored["versions"][group] = __version__
        kept = {name: stored[name] for name in ["hardware", "versions", *GROUPS] if name in stored}
        path.write_text(json.dumps(kept, indent=1) + "\n")


if __name__ == "__main__":
    main(sys.argv[1:] or GROUPS)
