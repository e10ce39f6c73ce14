from typing import Annotated

from typer import Option

from rerank.cli.console import print_result
from rerank.cli.options import (
    CorpusGroup,
    FeatureGroup,
    Format,
    FusionGroup,
    GraphOnlyGroup,
    ModelFile,
    Run,
    features_of,
)


def command(
    run: Run,
    topic: Annotated[str, Option("--topic", metavar="ID", help="The topic to explain.")],
    feature: FeatureGroup,
    settings: FusionGroup,
    building: CorpusGroup,
    reading: GraphOnlyGroup,
    top: Annotated[int, Option(help="How many documents to show.")] = 10,
    model: ModelFile = None,
    format: Format = "table",
) -> None:
    """Show why each of a topic's top documents moved."""
    from rerank.experiments.report.results import format_frame
    from rerank.ranking.apply import explain

    frame = explain(run, features_of(feature, reading, building), topic=topic, top=top, model=model, **settings)
    print_result(format_frame(frame, format))
