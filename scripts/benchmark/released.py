"""The last release, taken from git, as a peer."""

import subprocess
import tarfile
from pathlib import Path
from typing import Any

from measuring import HERE, RERANK, Cost, Places, process

COMMIT = "c5a302e"


def checkout(places: Places) -> Path:
    folder, archive = places.work / COMMIT, places.work / f"{COMMIT}.tar"
    if not folder.exists():
        subprocess.run(["git", "archive", "-o", archive, COMMIT, "rerank"], cwd=HERE.parents[1], check=True)
        with tarfile.open(archive) as files:
            files.extractall(folder, filter="data")
    return folder


def released(places: Places, *arguments: Any, repeats: int = 2, env: dict[str, str] | None = None) -> Cost:
    """Its first run compiles, so two are the fewest that are fair."""
    python, *module = RERANK
    return process(
        python, "-P", *module, *arguments, repeats=repeats, env={"PYTHONPATH": str(checkout(places)), **(env or {})}
    )
