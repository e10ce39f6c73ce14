from typing import Annotated

from typer import Option

from rerank.cli.groups import ListsMethods
from rerank.cli.options import (
    CorpusGroup,
    FeatureGroup,
    FusionGroup,
    GraphOnlyGroup,
    ModelFile,
    Output,
    Run,
    Tag,
    check_tag,
    features_of,
)

COMMAND_CLASS = ListsMethods


def command(
    run: Run,
    feature: FeatureGroup,
    settings: FusionGroup,
    building: CorpusGroup,
    reading: GraphOnlyGroup,
    output: Output = "-",
    model: ModelFile = None,
    feature_only: Annotated[bool, Option("--feature-only", help="Rank by the feature alone.")] = False,
    tag: Tag = None,
) -> None:
    """Rerank a run. No judgments are needed.

    \b
    --corpus DOCS --topics TOPICS  finds the graphs in the documents, and uses them all. Start here,
                                   and add --text-match, or --scorer for a cross-encoder.
    --graph GRAPH                  spreads the top hits' scores along one graph, with w 1.5 and a 0.5.
    --graph GRAPH -m METHOD        adds w·f(value) to each score, as --scores FILE does for your own values.
    """
    from rerank.cli.hints import suggest_better_way
    from rerank.formats.in_place import check_run_in_place
    from rerank.formats.output.guard import check_outputs
    from rerank.formats.runs import write_run
    from rerank.graph.building.loading import guarded
    from rerank.ranking.apply import apply_to_run
    from rerank.ranking.config import resolve

    check_tag(tag, output)
    config = resolve(features_of(feature, reading, building), model, settings)
    check_outputs([output], map(guarded, config.files()))
    check_run_in_place(run, output)
    write_run(apply_to_run(run, config, feature_only), output, "rerank" if tag is None else tag)
    if model is None:
        suggest_better_way(config.features)
