"""Arguments and options that several commands share."""

import re
from collections.abc import Sequence
from typing import Annotated, Any

import typer

from rerank.cli.groups import Given, Group
from rerank.core.errors import InputError
from rerank.core.notices import unused
from rerank.core.options import Option, options_of
from rerank.corpus.options import CHOICE_OPTIONS, HISTORY_OPTIONS, SCORER_OPTIONS, TOPIC_COLUMNS, BuildOptions
from rerank.formats.graphs.options import GraphOptions
from rerank.ranking.models.options import POLICY_OPTIONS, TERM_OPTIONS

Run = Annotated[str, typer.Argument(metavar="RUN", help="A run file.")]
Qrels = Annotated[str, typer.Argument(metavar="QRELS", help="Judgments, or an ir_datasets id.")]
Output = Annotated[str, typer.Option("-o", "--output", metavar="FILE", help="Where to write; - is standard output.")]
Folder = Annotated[str, typer.Option("-o", "--output", metavar="DIR", help="The folder to write.")]
Methods = Annotated[
    list[str] | None, typer.Option("-m", "--method", metavar="METHOD", help="A name or a call, as in 'd2pr(p=0.5)'.")
]
Measures = Annotated[list[str] | None, typer.Option("--measure", metavar="NAME", help="Default: AP GMAP nDCG@10 P@10.")]
Format = Annotated[
    str, typer.Option("--format", metavar="FORMAT", help="table, tsv, csv, json, markdown, latex or html.")
]
Figures = Annotated[list[str] | None, typer.Option(metavar="FORMAT", help="Also write the figures as pdf, svg or png.")]
Tag = Annotated[str | None, typer.Option(help="The run's last column. Default: rerank.")]
LowerIsBetter = Annotated[bool, typer.Option("--lower-is-better", help="The scores of each RUN are distances.")]
Source = Annotated[
    str | None, typer.Option("--from", metavar="PATH", help="A file, folder, archive or URL with the data set.")
]
ModelFile = Annotated[
    str | None, typer.Option("--model", metavar="FILE", help="Use the weights in a model.json from sweep.")
]


def _texts(name: str, help: str, metavar: str, *flags: str, repeats: bool = False) -> Option:
    return Option(name, Sequence[str] if repeats else str, None, help, metavar, flags)


_FEATURES = [
    _texts("corpus", "The documents, or a folder of `graph --all`.", "CORPUS", repeats=True),
    _texts("graph", "Your own links. It may be repeated.", "GRAPH", repeats=True),
    _texts("method", "A method for --graph, such as pagerank.", "METHOD", "-m", "--method", repeats=True),
    _texts("scores", "A file with a value for each document, such as `rerank score` writes.", "FILE"),
    _texts("column", "A column of the score file. For a graph's, see --edge-columns.", "NAME", repeats=True),
    _texts("runs", "Another run. With --corpus or --graph, it makes a hybrid.", "RUN", "--with", repeats=True),
    _texts("topics", "The queries' text, for --corpus.", "FILE"),
    _texts("field", "The field of --topics that has the query. Default: title.", "NAME"),
    TOPIC_COLUMNS,
    _texts("recipe", "corpus, text-match, scorer, scorer-only, gar, spread or priors. Default: detected.", "NAME"),
    _texts("passage_separator", "With '#', the passage doc#3 gets the value of doc.", "TEXT"),
]  # fmt: skip
FeatureGroup = Annotated[Given, Group("Other features", _FEATURES, common=["corpus", "topics", "graph", "method"])]
StaticFeatureGroup = Annotated[Given, Group("Other features", _FEATURES[1:], common=["graph"])]
# The options that name a record's fields serve a graph's corpus too, so a command has them only once.
_OF_RECORDS = [each.name for each in options_of(BuildOptions) if each.name in vars(GraphOptions())]
_PARTIAL = Option(
    "partial",
    bool,
    None,
    "Read only the documents around the run's. Default: above 500 MB.",
    None,
    ("--partial/--whole",),
)
CorpusGroup = Annotated[
    Given,
    Group(
        "Reading a corpus",
        [*options_of(BuildOptions), *CHOICE_OPTIONS, _PARTIAL],
        ["text_match", "scorer"],
        takes_plugins=True,
        apart={
            **{each.name: "Graphs and signals" for each in CHOICE_OPTIONS},
            **{each.name: "Past queries" for each in HISTORY_OPTIONS},
            **{each.name: "With --scorer" for each in SCORER_OPTIONS},
        },
    ),
]
GraphGroup = Annotated[Given, Group("Reading a graph", options_of(GraphOptions))]
GraphOnlyGroup = Annotated[
    Given, Group("Reading a graph", [each for each in options_of(GraphOptions) if each.name not in _OF_RECORDS])
]
FusionGroup = Annotated[
    Given,
    Group(
        "Fusion (with --corpus, only --depth, --admit, --admit-self and --lower-is-better apply)",
        [*TERM_OPTIONS, *POLICY_OPTIONS],
    ),
]


def features_of(given: Given, reading: Given, building: Given) -> Any:
    from rerank.corpus.opening import Corpora
    from rerank.ranking.inputs.features import Features

    options = {name: value for name, value in reading.items() if name != "id_map"}
    corpus_options = {name: value for name, value in building.items() if name != "partial"}
    if "corpus" not in given:
        options |= {name: corpus_options.pop(name) for name in _OF_RECORDS if name in corpus_options}
    if options and "scores" in given and "graph" not in given:
        first = next(iter(options))
        cure = "For a column of scores, give --column" if first == "columns" else "Give it to `rerank score`"
        raise InputError(f"--{first.replace('_', '-')} applies to a graph, not to --scores", cure)
    if "column" in given and "scores" not in given and "graph" in given:
        raise InputError("--column picks from a score file", "For the graph's columns, give --edge-columns")
    return Features(
        scores=given.get("scores"),
        columns=given.get("column", ()),
        graphs=given.get("graph", ()),
        methods=given.get("method", ()),
        runs=given.get("runs", ()),
        graph_options=options,
        topics=given.get("topics"),
        topic_field=given.get("field", "title"),
        topic_columns=given.get("topic_columns"),
        id_map=reading.get("id_map"),
        corpus=Corpora(given["corpus"]) if "corpus" in given else None,
        corpus_options=corpus_options,
        partial=building.get("partial"),
        recipe=given.get("recipe"),
        passage_separator=given.get("passage_separator"),
    )


def check_tag(tag: str | None, output: str) -> None:
    from rerank.formats.output.rows import is_parquet_name

    if tag is not None and is_parquet_name(output):
        unused(["tag"], "on Parquet, which gets no such column")


def split_lists(values: list[str] | None) -> list[str]:
    """Split an option's values, which may also be joined by commas or spaces, outside brackets."""
    return [part for value in values or () for part in re.findall(r"(?:\([^()]*\)|[^\s,])+", value)]
