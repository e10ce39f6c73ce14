from typing import Annotated

from typer import Argument, Option

from rerank.cli.groups import Given, Group
from rerank.cli.options import CorpusGroup, ModelFile
from rerank.core.options import options_of
from rerank.integrations.serving.options import ServerOptions
from rerank.ranking.models.options import POLICY_OPTIONS

_RANKING = Group("Ranking", [each for each in POLICY_OPTIONS if each.name in ("depth", "admit", "lower_is_better")])


def command(
    server: Annotated[Given, Group("The server", options_of(ServerOptions), common=["host", "port", "learn"])],
    building: CorpusGroup,
    policy: Annotated[Given, _RANKING],
    corpus: Annotated[
        list[str] | None, Argument(metavar="[CORPUS]", help="The documents, or a folder of `graph --all`.")
    ] = None,
    graph: Annotated[list[str] | None, Option("--graph", metavar="GRAPH", help="Your own links.")] = None,
    model: ModelFile = None,
) -> None:
    """Rerank over HTTP, for applications that speak Cohere's protocol or TEI's.

    Give it a corpus, --scorer, or both. It always matches the query to the text.
    """
    from rerank.core.notices import unused
    from rerank.corpus.opening import Corpora
    from rerank.integrations.serving.server import serve

    unused({"partial"} & set(building), "on a server, which needs the whole corpus")
    ranking = {**building, **policy, "graph": graph or None, "model": model}
    serve(Corpora(corpus) if corpus else None, ServerOptions(**server), ranking)
