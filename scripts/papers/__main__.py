"""Write docs/papers.md."""

import argparse
import sys
from pathlib import Path
from string import Template

import papers
from collecting import measure_all
from testbeds import MANUAL_PAGES, ROOT

from rerank.formats.output.files import write_text

HERE = Path(__file__).resolve().parent


def main() -> None:
    parser = argparse.ArgumentParser("python scripts/papers", description=__doc__)
    parser.add_argument("--data", type=Path, default=ROOT.parent / "shared/data", help="the public data")
    parser.add_argument("--keep", type=Path, help="a folder that keeps each collection's figures, to go on from")
    arguments = parser.parse_args()
    if not MANUAL_PAGES.is_dir():
        sys.exit("Install Debian's package postgresql-doc-15 first.")
    tables = papers.tables(measure_all(papers.measure, arguments.data.resolve(), papers.COLLECTIONS, arguments.keep))
    template = Template((HERE / "papers.md").read_text())
    rendered = {name: each if isinstance(each, str) else each.render("markdown") for name, each in tables.items()}
    write_text(template.substitute(rendered), ROOT / "docs/papers.md")


if __name__ == "__main__":
    main()
