from typing import Annotated, cast

from typer import Argument, Option

from rerank.cli.groups import Given, Group
from rerank.cli.options import GraphGroup, StaticFeatureGroup, features_of
from rerank.core.options import options_of
from rerank.integrations.export_options import Bm25, Engine


def command(
    model: Annotated[str, Argument(metavar="MODEL", help="A model.json from sweep.")],
    to: Annotated[str, Option(metavar="ENGINE", help="elasticsearch, opensearch or terrier.")],
    bm25: Annotated[Given, Group("The engine's BM25", options_of(Bm25), common=["bm25_scale"])],
    feature: StaticFeatureGroup,
    reading: GraphGroup,
    output: Annotated[
        str | None,
        Option("-o", "--output", metavar="PATH", help="Default: ENGINE-export/, or standard output for terrier."),
    ] = None,
) -> None:
    """Write a tuned static model for a search engine.

    The features are those that the model was tuned on, unless others are given.
    """
    from rerank.integrations.export import export

    export(model, cast(Engine, to), output, features_of(feature, reading, {}), **bm25)
