"""Write docs/results.md, or with `papers`, docs/papers.md."""

import argparse
import sys
from pathlib import Path
from string import Template

import papers
import tasks
from collecting import measure_all
from testbeds import MANUAL_PAGES

from rerank.formats.output.files import write_text

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
PAGES = {"results": tasks, "papers": papers}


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
