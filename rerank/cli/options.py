"""Options that several commands share. A parameter typed as one of these groups becomes its fields."""

import inspect
import re
from collections.abc import Callable
from dataclasses import asdict, dataclass, fields, is_dataclass
from functools import wraps
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option
from typer.core import TyperCommand

if TYPE_CHECKING:
    from rerank.fusion.features import Features

Run = Annotated[str, Argument(metavar="RUN", help="A run file.")]
Qrels = Annotated[str, Argument(metavar="QRELS", help="Judgments, or an ir_datasets id.")]
Output = Annotated[str, Option("-o", "--output", metavar="FILE", help="Where to write; - is standard output.")]
Folder = Annotated[str, Option("-o", "--output", metavar="DIR", help="The folder to write.")]
Methods = Annotated[
    list[str] | None,
    Option("-m", "--method", metavar="METHOD", help="A name or a call, as in 'd2pr(p=0.5)'."),
]
Measures = Annotated[list[str] | None, Option("--measure", metavar="NAME", help="Default: AP GMAP nDCG@10 P@10.")]
Format = Annotated[str, Option("--format", metavar="FORMAT", help="table, tsv, json, markdown or latex.")]
Figures = Annotated[list[str] | None, Option(metavar="FORMAT", help="Also write the figures as pdf, svg or png.")]
Decreasing = Annotated[bool, Option("--decreasing", help="Lower values are better, as for URL length.")]
Threads = Annotated[int | None, Option(help="Default: the cores, up to 8.")]
Seed = Annotated[int, Option(help="Seeds everything random.")]
Source = Annotated[str | None, Option("--from", metavar="PATH", help="A folder, archive or URL with the data set.")]


@dataclass
class GraphGroup:
    nodes: Annotated[str | None, Option(metavar="FILE", help="All node ids, with those that have no links.")] = None
    undirected: Annotated[bool, Option("--undirected", help="Every link goes both ways.")] = False
    reverse: Annotated[bool, Option("--reverse", help="Links are listed as target, source.")] = False
    id_map: Annotated[str | None, Option(metavar="FILE", help="Lines of the graph's id and the run's id.")] = None
    graph_format: Annotated[str | None, Option(metavar="NAME", help="Override detection, as with adjacency.")] = None
    columns: Annotated[str | None, Option(metavar="A,B[,W]", help="Source, target and weight, by name or from 1.")] = (
        None
    )
    header: Annotated[bool | None, Option("--header/--no-header", help="Default: detected.", show_default=False)] = None
    weight: Annotated[str | None, Option(metavar="NAME", help="The column or edge attribute with the weights.")] = None
    unweighted: Annotated[bool, Option("--unweighted", help="Ignore edge weights.")] = False
    node_id: Annotated[str | None, Option(metavar="NAME", help="The node attribute that holds the ids.")] = None
    keep_loops: Annotated[bool, Option("--keep-loops", help="Keep links from a node to itself.")] = False
    sum_repeats: Annotated[bool, Option("--sum-repeats", help="Add up repeated edges instead of counting one.")] = False

    def given(self) -> dict[str, Any]:
        """As keywords of `read_graph`."""
        values = asdict(self)
        chosen = {each.name: values[each.name] for each in fields(self) if values[each.name] is not each.default}
        return {"format" if name == "graph_format" else name: value for name, value in chosen.items()}


@dataclass
class FeatureGroup:
    scores: Annotated[str | None, Option(metavar="FILE", help="A score file.")] = None
    column: Annotated[list[str] | None, Option(metavar="NAME", help="A column of the score file.")] = None
    graph: Annotated[str | None, Option("--graph", metavar="GRAPH", help="A graph to run -m on.")] = None
    method: Methods = None
    topics: Annotated[str | None, Option(metavar="FILE", help="The queries, for topic_sensitive.")] = None
    field: Annotated[str, Option(metavar="NAME", help="The field of --topics.")] = "title"
    passage_separator: Annotated[str | None, Option(metavar="TEXT", help="With '#', doc#3 takes doc's value.")] = None

    def features(self, reading: GraphGroup) -> "Features":
        from rerank.core.errors import InputError
        from rerank.fusion.features import Features

        options = reading.given()
        id_map = options.pop("id_map", None)
        if options and self.scores and not self.graph:
            raise InputError(
                f"--{next(iter(options)).replace('_', '-')} applies to a graph, not to --scores",
                "Give it to `rerank score`",
            )
        return Features(
            self.scores, self.column or (), self.graph, self.method or (), options, self.topics, self.field, id_map,
            self.passage_separator,
        )  # fmt: skip


@dataclass
class PolicyGroup:
    scale: Annotated[str | None, Option(metavar="mean|none", help="Scale the feature to mean 1 (default), or not.")] = (
        None
    )
    missing: Annotated[
        str | None, Option(metavar="RULE", help="Without a value: worst (default), zero, mean or error.")
    ] = None
    depth: Annotated[int | None, Option(help="Rerank only this many documents of each topic.")] = None

    def given(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if value is not None}


@dataclass
class TermGroup:
    transform: Annotated[
        str | None, Option("-t", "--transform", metavar="NAME", help="sigm (default), satu, log or linear.")
    ] = None
    w: Annotated[float | None, Option("-w", help="Weight. Defaults: 1.8, 1.34, 0.2, 0.005.")] = None
    k: Annotated[float | None, Option("-k", help="Half-way value of sigm (1) and satu (1.36).")] = None
    a: Annotated[float | None, Option("-a", help="Exponent of sigm (0.6).")] = None
    offset: Annotated[float | None, Option(help="Added inside log (0).")] = None
    decreasing: Decreasing = False


ModelFile = Annotated[str | None, Option("--model", metavar="FILE", help="Replay a model.json from sweep.")]


def with_option_groups(command: Callable[..., None]) -> Callable[..., None]:
    declared = inspect.signature(command).parameters.values()
    groups: dict[str, Any] = {each.name: each.annotation for each in declared if is_dataclass(each.annotation)}
    flat = [each.replace(kind=each.KEYWORD_ONLY) for each in declared if each.name not in groups]
    flat += [
        inspect.Parameter(field.name, inspect.Parameter.KEYWORD_ONLY, default=field.default, annotation=field.type)
        for group in groups.values()
        for field in fields(group)
    ]

    @wraps(command)
    def flattened(**values: Any) -> None:
        built = {
            name: group(**{field.name: values.pop(field.name) for field in fields(group)})
            for name, group in groups.items()
        }
        command(**values, **built)

    flattened.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    flattened.__annotations__ = {each.name: each.annotation for each in flat}
    return flattened


class ListsMethods(TyperCommand):
    """Ends its help with the registered methods, which are imported only then."""

    def format_epilog(self, context: Any, formatter: Any) -> None:
        from rerank.graph.methods import all_methods

        with formatter.section("Methods (see `rerank methods`)"):
            formatter.write_dl([(name, method.summary) for name, method in all_methods().items()])


def split_lists(values: list[str] | None) -> list[str]:
    """Values may also be joined by commas or spaces, outside brackets."""
    return [part for value in values or () for part in re.findall(r"(?:\([^()]*\)|[^\s,])+", value)]
