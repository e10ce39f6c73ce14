"""Write docs/results.md, or with `papers`, docs/papers.md."""

import argparse
import os
import sys
import tempfile
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from string import Template
from typing import Any

import papers
import tasks
from testbeds import MANUAL_PAGES, Testbed, load_testbed

from rerank import RerankWarning
from rerank.core.threads import thread_count
from rerank.formats.output.files import write_text

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
PAGES = {"results": tasks, "papers": papers}


def _measured(measure: Callable[[Testbed], Any], data: Path, name: str) -> Any:
    os.environ["RERANK_THREADS"] = "1"
    warnings.simplefilter("ignore", RerankWarning)
    with tempfile.TemporaryDirectory() as scratch:
        figures = measure(load_testbed(name, data, Path(scratch)))
    print(f"{name} is done.", flush=True)
    return figures


def measure_all(measure: Callable[[Testbed], Any], data: Path, names: Sequence[str]) -> dict[str, Any]:
    """Each collection gets a process with one thread."""
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(thread_count(), get_context("spawn")) as pool:
        return dict(zip(names, pool.map(partial(_measured, measure, data), names), strict=True))


def main() -> None:
    parser = argparse.ArgumentParser("python scripts/results", description=__doc__)
    parser.add_argument("page", nargs="?", default="results", choices=PAGES)
    parser.add_argument("--data", type=Path, default=ROOT.parent / "shared/data", help="the public data")
    arguments = parser.parse_args()
    if arguments.page == "papers" and not MANUAL_PAGES.is_dir():
        sys.exit("Install Debian's package postgresql-doc-15 first.")
    page = PAGES[arguments.page]
    tables = page.tables(measure_all(page.measure, arguments.data.resolve(), page.COLLECTIONS))
    template = Template((HERE / f"{arguments.page}.md").read_text())
    rendered = {name: table.render("markdown") for name, table in tables.items()}
    write_text(template.substitute(rendered), ROOT / f"docs/{arguments.page}.md")


if __name__ == "__main__":
    main()
