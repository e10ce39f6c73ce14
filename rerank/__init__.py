"""Does a graph over the documents improve my ranking, by how much, and is the gain real?

Names are imported on first use, which keeps `import rerank` and `rerank --help` instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rerank import moved as moved

__version__ = "0.5.0"

_EXPORTS = {
    "core.errors": ("ConvergenceError", "InputError", "RerankError", "RerankWarning"),
    "evaluation.judgments": ("read_qrels",),
    "formats.runs": ("read_run", "write_run"),
    "formats.scores": ("read_scores", "write_scores"),
    "formats.topics": ("read_topics",),
    "retrieval.indexing": ("index",),
    "retrieval.jvm": ("start_jvm",),
    "retrieval.searching": ("search",),
    "graph.graph": ("Graph",),
    "graph.building.loading": ("project_graph", "read_graph", "write_anchors", "write_graph"),
    "graph.building.adaptive": ("write_corpus_graph",),
    "graph.building.similar": ("similar_graph",),
    "core.options": ("option",),
    "signals.graphs.kind": ("GraphKind",),
    "signals.signal": ("Signal", "TopicSignal"),
    "signals.topic": ("Topic",),
    "corpus.graphs": ("CorpusGraphs",),
    "signals.graphs.building": ("corpus_graphs",),
    "signals.graphs.inspection": ("inspect",),
    "graph.scoring": ("score",),
    "graph.spec": ("method",),
    "graph.spark.scoring": ("score_on_spark",),
    "ranking.apply": ("apply", "explain"),
    "ranking.inputs.features": ("Features",),
    "ranking.models.model": ("Model", "read_model"),
    "retrieval.combining": ("convert_run", "fuse"),
    "evaluation.correlation": ("Correlation", "correlate"),
    "evaluation.evaluating": ("Evaluation", "evaluate"),
    "evaluation.significance": ("Comparison",),
    "experiments.sweeping.result": ("Sweep",),
    "experiments.sweeping.sweeping": ("sweep",),
    "experiments.report.results": ("format_evaluation",),
    "experiments.report.sweep_files": ("write_sweep",),
    "datasets.classic": ("dataset",),
    "integrations.export": ("export",),
    "ranking.reranker": ("Reranker",),
    "experiments.pipeline.demo": ("run_demo",),
    "experiments.running": ("run_experiment",),
    "experiments.studies.result": ("Study",),
}
_MODULES = {name: module for module, names in _EXPORTS.items() for name in names}

if TYPE_CHECKING:
    from rerank.core.errors import ConvergenceError as ConvergenceError
    from rerank.core.errors import InputError as InputError
    from rerank.core.errors import RerankError as RerankError
    from rerank.core.errors import RerankWarning as RerankWarning
    from rerank.core.options import option as option
    from rerank.corpus.graphs import CorpusGraphs as CorpusGraphs
    from rerank.datasets.classic import dataset as dataset
    from rerank.evaluation.correlation import Correlation as Correlation
    from rerank.evaluation.correlation import correlate as correlate
    from rerank.evaluation.evaluating import Evaluation as Evaluation
    from rerank.evaluation.evaluating import evaluate as evaluate
    from rerank.evaluation.judgments import read_qrels as read_qrels
    from rerank.evaluation.significance import Comparison as Comparison
    from rerank.experiments.pipeline.demo import run_demo as run_demo
    from rerank.experiments.report.results import format_evaluation as format_evaluation
    from rerank.experiments.report.sweep_files import write_sweep as write_sweep
    from rerank.experiments.running import run_experiment as run_experiment
    from rerank.experiments.studies.result import Study as Study
    from rerank.experiments.sweeping.result import Sweep as Sweep
    from rerank.experiments.sweeping.sweeping import sweep as sweep
    from rerank.formats.runs import read_run as read_run
    from rerank.formats.runs import write_run as write_run
    from rerank.formats.scores import read_scores as read_scores
    from rerank.formats.scores import write_scores as write_scores
    from rerank.formats.topics import read_topics as read_topics
    from rerank.graph.building.adaptive import write_corpus_graph as write_corpus_graph
    from rerank.graph.building.loading import project_graph as project_graph
    from rerank.graph.building.loading import read_graph as read_graph
    from rerank.graph.building.loading import write_anchors as write_anchors
    from rerank.graph.building.loading import write_graph as write_graph
    from rerank.graph.building.similar import similar_graph as similar_graph
    from rerank.graph.graph import Graph as Graph
    from rerank.graph.scoring import score as score
    from rerank.graph.spark.scoring import score_on_spark as score_on_spark
    from rerank.graph.spec import method as method
    from rerank.integrations.export import export as export
    from rerank.ranking.apply import apply as apply
    from rerank.ranking.apply import explain as explain
    from rerank.ranking.inputs.features import Features as Features
    from rerank.ranking.models.model import Model as Model
    from rerank.ranking.models.model import read_model as read_model
    from rerank.ranking.reranker import Reranker as Reranker
    from rerank.retrieval.combining import convert_run as convert_run
    from rerank.retrieval.combining import fuse as fuse
    from rerank.retrieval.indexing import index as index
    from rerank.retrieval.jvm import start_jvm as start_jvm
    from rerank.retrieval.searching import search as search
    from rerank.signals.graphs.building import corpus_graphs as corpus_graphs
    from rerank.signals.graphs.inspection import inspect as inspect
    from rerank.signals.graphs.kind import GraphKind as GraphKind
    from rerank.signals.signal import Signal as Signal
    from rerank.signals.signal import TopicSignal as TopicSignal
    from rerank.signals.topic import Topic as Topic
else:
    __all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'rerank' has no attribute {name!r}")
    return getattr(import_module(f"rerank.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*_MODULES, "__version__"]
