"""All the figures of one collection. Each collection gets a process with one thread."""

import os
import tempfile
import warnings
from pathlib import Path
from typing import Any

import claims
from defaults import gains_of_settings
from ranking import anchor_column, main_columns, method_column, other_runs_column
from testbeds import MANUAL, PUBLIC, Testbed, load_testbed
from updating import updating_figures, updating_table

from rerank import RerankWarning
from rerank.report.tables import Listing


def _papers(data: Path, cacm: Testbed) -> dict[str, Listing]:
    updating = updating_figures(cacm)
    by_paper = {
        "fatigued": claims.fatigued(data, cacm),
        "d2pr": claims.d2pr(data),
        "reinforcement": claims.reinforcement(cacm, updating),
        "weighted": claims.weighted(cacm),
    }
    tables = {paper: Listing(["claim", "verdict", "measured"], rows) for paper, rows in by_paper.items()}
    return {**tables, "updating": updating_table(updating)}


def measure_collection(data: Path, name: str) -> dict[str, Any]:
    os.environ["RERANK_THREADS"] = "1"
    warnings.simplefilter("ignore", RerankWarning)
    with tempfile.TemporaryDirectory() as scratch:
        bed = load_testbed(name, data, Path(scratch))
        parts: dict[str, Any] = {"gains": gains_of_settings(bed)}
        if name == "CACM":
            parts["papers"] = _papers(data, bed)
        if name == MANUAL:
            parts["anchors"] = anchor_column(bed)
        if name in PUBLIC and "links" in bed.graphs:
            parts["methods"] = method_column(bed)
        if name in PUBLIC:
            parts |= {"other_runs": other_runs_column(bed), **main_columns(bed)}
    print(f"{name} is done.", flush=True)
    return parts
