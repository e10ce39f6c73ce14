"""Does a graph over the documents improve my ranking, by how much, and is the gain real?

Names are imported on first use, which keeps `import rerank` and `rerank --help` instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.4.0"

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
    "corpus.kinds.kind": ("GraphKind",),
    "corpus.signal": ("Signal", "TopicSignal"),
    "corpus.candidates": ("Topic",),
    "corpus.graphs": ("CorpusGraphs",),
    "corpus.opening": ("corpus_graphs",),
    "corpus.inspection": ("inspect",),
    "graph.scoring": ("score",),
    "graph.spec": ("method",),
    "spark.scoring": ("score_on_spark",),
    "applying.applying": ("apply", "explain"),
    "sources.features": ("Features",),
    "models.model": ("Model", "read_model"),
    "retrieval.combining": ("convert_run", "fuse"),
    "evaluation.correlation": ("Correlation", "correlate"),
    "evaluation.evaluating": ("Evaluation", "evaluate"),
    "evaluation.significance": ("Comparison",),
    "sweeping.result": ("Sweep",),
    "sweeping.sweeping": ("sweep",),
    "report.results": ("format_evaluation",),
    "report.sweep_files": ("write_sweep",),
    "datasets.classic": ("dataset",),
    "integrations.export": ("export",),
    "integrations.reranker": ("Reranker",),
    "experiment.demo": ("run_demo",),
    "experiment.running": ("run_experiment",),
}
_MODULES = {name: module for module, names in _EXPORTS.items() for name in names}

if TYPE_CHECKING:
    from rerank.applying.applying import apply as apply
    from rerank.applying.applying import explain as explain
    from rerank.core.errors import ConvergenceError as ConvergenceError
    from rerank.core.errors import InputError as InputError
    from rerank.core.errors import RerankError as RerankError
    from rerank.core.errors import RerankWarning as RerankWarning
    from rerank.core.options import option as option
    from rerank.corpus.candidates import Topic as Topic
    from rerank.corpus.graphs import CorpusGraphs as CorpusGraphs
    from rerank.corpus.inspection import inspect as inspect
    from rerank.corpus.kinds.kind import GraphKind as GraphKind
    from rerank.corpus.opening import corpus_graphs as corpus_graphs
    from rerank.corpus.signal import Signal as Signal
    from rerank.corpus.signal import TopicSignal as TopicSignal
    from rerank.datasets.classic import dataset as dataset
    from rerank.evaluation.correlation import Correlation as Correlation
    from rerank.evaluation.correlation import correlate as correlate
    from rerank.evaluation.evaluating import Evaluation as Evaluation
    from rerank.evaluation.evaluating import evaluate as evaluate
    from rerank.evaluation.judgments import read_qrels as read_qrels
    from rerank.evaluation.significance import Comparison as Comparison
    from rerank.experiment.demo import run_demo as run_demo
    from rerank.experiment.running import run_experiment as run_experiment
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
    from rerank.graph.spec import method as method
    from rerank.integrations.export import export as export
    from rerank.integrations.reranker import Reranker as Reranker
    from rerank.models.model import Model as Model
    from rerank.models.model import read_model as read_model
    from rerank.report.results import format_evaluation as format_evaluation
    from rerank.report.sweep_files import write_sweep as write_sweep
    from rerank.retrieval.combining import convert_run as convert_run
    from rerank.retrieval.combining import fuse as fuse
    from rerank.retrieval.indexing import index as index
    from rerank.retrieval.jvm import start_jvm as start_jvm
    from rerank.retrieval.searching import search as search
    from rerank.sources.features import Features as Features
    from rerank.spark.scoring import score_on_spark as score_on_spark
    from rerank.sweeping.result import Sweep as Sweep
    from rerank.sweeping.sweeping import sweep as sweep
else:
    __all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'rerank' has no attribute {name!r}")
    return getattr(import_module(f"rerank.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*_MODULES, "__version__"]
