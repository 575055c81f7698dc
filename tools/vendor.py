"""Copy KaTeX and reveal.js beside the pages, so that no page asks another host for anything."""

import shutil
import subprocess
import tarfile
from fnmatch import fnmatch
from pathlib import Path

from pages import ROOT

CACHE = ROOT / "build" / "npm"
# Each package's version, and the files that the pages use.
PACKAGES = {
    "katex": ("0.16.11", "katex.min.* contrib/auto-render.min.js fonts/*.woff2 LICENSE"),
    "reveal.js": ("5.2.1", "reveal.js reveal.css plugin/notes/notes.js LICENSE"),
}


def vendor(name: str, folder: Path, otherwise: str) -> bool:
    "Unpack a package into `folder / name`. If it cannot be had, say what follows and the fix."
    version, patterns = PACKAGES[name]
    tarball = CACHE / f"{name}-{version}.tgz"
    if not tarball.exists() and (npm := shutil.which("npm")):
        CACHE.mkdir(parents=True, exist_ok=True)
        subprocess.run([npm, "pack", f"{name}@{version}"], cwd=CACHE, capture_output=True)
    if not tarball.exists():
        print(
            f"npm could not fetch {name}, so {otherwise}.\n  Install Node.js and build again. Or "
            f"run `npm pack {name}@{version}` on another machine, and put its file in build/npm/."
        )
        return False
    with tarfile.open(tarball) as archive:
        for member in archive:
            inside = member.name.removeprefix("package/").removeprefix("dist/")
            wanted = any(fnmatch(inside, pattern) for pattern in patterns.split())
            if member.isfile() and wanted and ".." not in inside:
                (folder / name / inside).parent.mkdir(parents=True, exist_ok=True)
                (folder / name / inside).write_bytes(archive.extractfile(member).read())
    return True
