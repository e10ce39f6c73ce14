"""Write docs/results.md: python scripts/results [DATA_FOLDER]"""

import sys
from collections.abc import Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from string import Template

from collecting import measure_collection
from defaults import leave_one_out
from ranking import PLACEBOS, Column
from testbeds import CRANFIELD_CLEAN, DEMO, MANUAL, MANUAL_PAGES, PUBLIC
from updating import YEARS

from rerank.core.threads import thread_count
from rerank.formats.output.files import write_text
from rerank.report.tables import Listing

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]


def side_by_side(columns: Mapping[str, Column]) -> Listing:
    """The first collection has every row."""
    rows: Sequence[str] = list(next(iter(columns.values())))
    return Listing(["", *columns], [[row, *(column.get(row, "") for column in columns.values())] for row in rows])


def main() -> None:
    data = Path(sys.argv[1]) if sys.argv[1:] else ROOT.parent / "shared/data"
    if not MANUAL_PAGES.is_dir():
        sys.exit("Install Debian's package postgresql-doc-15 first.")
    names = [*PUBLIC, DEMO, MANUAL]
    slowest_first = sorted(names, key=lambda name: name not in ("Spider", "Cora", "CISI"))
    with ProcessPoolExecutor(thread_count(), get_context("spawn")) as pool:
        done = dict(
            zip(slowest_first, pool.map(partial(measure_collection, data.resolve()), slowest_first), strict=True)
        )

    def gathered(part: str) -> dict:
        return {name: done[name][part] for name in names if part in done[name]}

    tables = {part: side_by_side(gathered(part)) for part in ("alone", "on_rm3", "methods", "other_runs", "anchors")}
    tables["defaults"] = leave_one_out({name: each for name, each in gathered("gains").items() if name != "Cranfield"})
    parts = {name: table.render("markdown") for name, table in (tables | done["CACM"]["papers"]).items()}
    facts = {"placebos": PLACEBOS, "first_year": YEARS[0], "last_year": YEARS[-1]}
    page = Template((HERE / "page.md").read_text())
    write_text(page.substitute(parts, **facts, clean=CRANFIELD_CLEAN), ROOT / "docs/results.md")


if __name__ == "__main__":
    main()
