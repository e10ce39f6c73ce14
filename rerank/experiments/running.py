"""Run an experiment file: one collection's `pipeline`, or a study of several."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rerank.core.errors import InputError
from rerank.core.types import PathLike
from rerank.experiments.pipeline.settings import read_toml


def default_folder(file: PathLike) -> Path:
    return Path("out", Path(file).stem)


def run_experiment(
    file: PathLike,
    output: PathLike | None = None,
    *,
    source: PathLike | None = None,
    figures: Sequence[str] = (),
    command: str | None = None,
    jobs: int | None = None,
) -> Any:
    """Run an experiment file.

    Args:
        output: the folder for the runs, tables and report. The default is out/NAME.
        source: a local copy of the file's data set.
        figures: formats (pdf, svg, png) in which the report's figures are also written.
        jobs: how many of a study's collections are worked on at once. The default is one for each core.

    Returns:
        An `Evaluation` of the baseline and every method; or for a file with `[collections]`, a `Study`. If a part of a
        study fails, the rest is written before the error is raised.

    Example:
        rerank.run_experiment("examples/cacm.toml").to_frame()
    """
    return run_with_verdicts(file, output, source, figures, command, jobs)[0]


def run_with_verdicts(
    file: PathLike,
    output: PathLike | None,
    source: PathLike | None,
    figures: Sequence[str],
    command: str | None,
    jobs: int | None = None,
) -> tuple[Any, list[str]]:
    """`run_experiment`, also returning the verdicts that must be read before the table."""
    parsed, folder = read_toml(file), Path(output or default_folder(file))
    command = command or f"rerank experiment {file} -o {folder}"
    if parsed.is_a_study:
        from rerank.experiments.studies.running import run_study

        return run_study(parsed, folder, source, figures, command, jobs), []
    from rerank.experiments.pipeline.running import run_pipeline

    if jobs is not None:
        raise InputError("--jobs is for a study of several collections", "Leave it out")
    return run_pipeline(parsed, folder, source, figures, command)
