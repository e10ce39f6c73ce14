"""Write docs/results.md: python scripts/results [DATA_FOLDER]"""

import sys
import tempfile
import warnings
from pathlib import Path
from string import Template

import claims
from challengers import SEEDS, challenger_table
from ranking import method_table
from testbeds import load_testbeds
from updating import YEARS, updating_figures, updating_table

from rerank import RerankWarning
from rerank.formats.output.files import write_text
from rerank.report.tables import Listing

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]


def tables(data: Path, scratch: Path) -> dict[str, Listing]:
    cacm, cisi, demo = load_testbeds(data, scratch)
    updating = updating_figures(cacm)
    by_paper = {
        "fatigued": claims.fatigued(data, cacm),
        "d2pr": claims.d2pr(data),
        "reinforcement": claims.reinforcement(cacm, updating),
        "weighted": claims.weighted(cacm),
    }
    return {
        **{paper: Listing(["claim", "verdict", "measured"], rows) for paper, rows in by_paper.items()},
        "updating": updating_table(updating),
        "cacm": method_table(cacm),
        "cisi": method_table(cisi),
        "challengers": challenger_table([cacm, cisi, demo]),
    }


def main() -> None:
    data = Path(sys.argv[1]) if sys.argv[1:] else ROOT.parent / "shared/data"
    warnings.simplefilter("ignore", RerankWarning)
    with tempfile.TemporaryDirectory() as scratch:
        parts = {name: table.render("markdown") for name, table in tables(data, Path(scratch)).items()}
    facts = {"seeds": len(SEEDS), "first_year": YEARS[0], "last_year": YEARS[-1]}
    page = Template((HERE / "page.md").read_text()).substitute(parts, **facts, python="{}.{}".format(*sys.version_info))
    write_text(page, ROOT / "docs/results.md")


if __name__ == "__main__":
    main()
