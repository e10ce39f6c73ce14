"""The rows of an experiment's table: each method with a fixed setting, or tuned."""

import re
from dataclasses import dataclass, replace
from typing import Any

from rerank.core.candidates import Candidates
from rerank.core.errors import InputError
from rerank.core.ids import Array
from rerank.core.options import pick
from rerank.core.types import as_list
from rerank.corpus.building import options_of_building
from rerank.evaluation.judgments import Judgments, reader_of
from rerank.evaluation.measures import parse_measures
from rerank.evaluation.measuring import measure_run
from rerank.evaluation.options import TopicOptions
from rerank.evaluation.parents import ParentJudgments
from rerank.evaluation.significance import canonical_test
from rerank.experiments.pipeline.plan import RECOMMENDED_POLICY_KEYS, Entry, Settings
from rerank.experiments.pipeline.preparing import Preparation
from rerank.experiments.sweeping.options import Validation
from rerank.experiments.sweeping.result import BASELINE, HELD_OUT, Sweep
from rerank.experiments.sweeping.sweeping import sweep
from rerank.formats.runs import load_run
from rerank.graph.building.inputs import locate
from rerank.ranking.apply import reranked
from rerank.ranking.config import resolve
from rerank.ranking.inputs.features import Features
from rerank.ranking.recipes.recipe import Recipe, Reranking
from rerank.signals.graphs.building import corpus_graphs
from rerank.signals.signal_set import SignalSet


@dataclass(frozen=True, eq=False)
class Row:
    """One row of the table: the work of a `fixed` setting, a `sweep`, or with neither a tuned baseline."""

    label: str
    slug: str
    run: Candidates
    values: Array
    fixed: Reranking | None = None
    sweep: Sweep | None = None
    recipe: Recipe | None = None


def slugs(settings: Settings) -> list[str]:
    """A file name for each method, the fixed ones first."""
    names = [entry.fixed_name for entry in settings.methods("")]
    names += [f"{entry.label}-cv" for entry in settings.methods("sweep")]
    return [
        f"{number}-" + re.sub(r"[^A-Za-z0-9.]+", "-", name).strip("-.")[:60] for number, name in enumerate(names, 1)
    ]


class RowMaker:
    def __init__(self, settings: Settings, prepared: Preparation) -> None:
        self._settings, self._prepared = settings, prepared
        self.run_file, self.baseline_name = prepared.baseline()
        self._first_stages, self._graphs = prepared.first_stages(), prepared.graphs()
        self._scores = prepared.scores(next(iter(self._graphs.values()), None))
        self._corpus = prepared.corpus_graphs()
        asked = TopicOptions(**pick(TopicOptions, settings["data"]))
        documents = reader_of(prepared.data.get("corpus"), settings["data"])
        self.judgments = Judgments(prepared.data["qrels"], asked.topics_by_number, asked.qrels_columns, documents)
        self.baseline = load_run(self.run_file, settings["fusion"].get("lower_is_better", False))
        if settings["sweep"].get("judged_by") == "parent":
            if self._corpus is None or not all(entry.uses_corpus for entry in settings.all_methods):
                raise InputError('judged_by = "parent" is for the method corpus alone', "List only that", settings.file)
            self.judgments = ParentJudgments(self.judgments, corpus_graphs(self._corpus).parents_of)
        self.judgments.check_against(self.baseline)
        listed = [each.name for each in parse_measures(settings["evaluation"].get("measures"))]
        self.measures = parse_measures([*listed, *as_list(settings["sweep"].get("optimize"))])
        self.groups = prepared.data.get("groups") or locate(settings["sweep"].get("groups"), prepared.folders)

    def _options_at_query_time(self) -> dict[str, Any]:
        """The keys of [corpus] that still act once its graphs are built."""
        options = self._settings.corpus_options
        of_building = options_of_building(SignalSet.built_in(options))
        return {name: value for name, value in options.items() if name not in of_building}

    def _features(self, entry: Entry, without: str | None = None) -> Features:
        others = [name for name in self._graphs if name != without]
        names = others if without and not entry.uses_corpus else entry.graphs(others)
        needs_topics = entry.spec is not None and entry.spec.method.reads_queries
        needs_topics |= entry.uses_corpus and "topics" in self._prepared.data
        return Features(
            corpus=self._corpus if entry.uses_corpus else None,
            corpus_options=self._options_at_query_time() if entry.uses_corpus else {},
            graphs=[self._graphs[name] for name in names],
            methods=as_list(entry.spec),
            topics=self._prepared.data.get("topics") if needs_topics else None,
            topic_field=self._settings["data"].get("topic_field", "title") if needs_topics else "title",
            topic_columns=self._settings["data"].get("topic_columns") if needs_topics else None,
            passage_separator=self._settings["fusion"].get("passage_separator"),
            folders=self._prepared.folders,
        )

    def _fixed(self, entry: Entry, slug: str) -> Row:
        """One untuned method's row. [fusion] is for named methods; the recommended way has its own setting."""
        features, term, policy = self._features(entry), self._settings.term, self._settings.policy
        if entry.spec is None:
            term, policy = {}, self._recommended_policy()
        elif self._scores and entry.graph is None and not entry.spec.method.per_topic:
            graphs = features.graphs if policy.get("admit") else ()
            features = replace(features, graphs=graphs, methods=(), scores=self._scores, columns=entry.fixed_name)
        recipe, model = resolve(features, None, {**term, **policy}).open()
        run, work = reranked(recipe, model, self.baseline)
        return Row(f"{self.baseline_name} + {entry.fixed_name}", slug, run, self.measure(run), work, recipe=recipe)

    def _recommended_policy(self) -> dict[str, Any]:
        return {name: value for name, value in self._settings.policy.items() if name in RECOMMENDED_POLICY_KEYS}

    def _tuned(self, entry: Entry, slug: str) -> Row:
        options = {key: value for key, value in self._settings["sweep"].items() if key != "methods"}
        if entry.spec is None:
            options = pick(Validation, options)
        options |= self._settings.policy if entry.spec else self._recommended_policy()
        beyond = options.get("beyond")
        options |= {"first_stages": self._first_stages, "groups": self.groups, "beyond": self._graphs.get(beyond or "")}
        options["folds"] = locate(options.get("folds"), self._prepared.folders)
        test = canonical_test(self._settings["evaluation"].get("test", "t"))
        options["test"] = "t" if test == "none" else test
        names = [each.name for each in self.measures]
        result = sweep(self.judgments, self.baseline, self._features(entry, beyond), measures=names, **options)  # type: ignore[arg-type]
        label = f"{self._tuned_baseline_name(result)} + {entry.label}, held-out"
        return Row(label, slug, result.held_out, result.evaluation.values[HELD_OUT], sweep=result)

    def _tuned_baseline_name(self, result: Sweep) -> str:
        name = "tuned first stage" if result.controls.first_stages else self.baseline_name
        return f"{name} + {self._settings['sweep']['beyond']}" if result.controls.beyond else name

    def measure(self, run: Candidates) -> Array:
        return measure_run(self.judgments, run, self.measures)

    def all(self) -> list[Row]:
        names = iter(slugs(self._settings))
        rows = [self._fixed(entry, next(names)) for entry in self._settings.methods("")]
        for number, entry in enumerate(self._settings.methods("sweep")):
            row = self._tuned(entry, next(names))
            result = row.sweep
            if result and (result.controls.beyond or (result.controls.first_stages and not number)):
                own = f" by {entry.label}" if result.controls.beyond else ""
                label = f"{self._tuned_baseline_name(result)}{own}, held-out"
                rows.append(Row(label, f"{row.slug}-baseline", result.baseline, result.evaluation.values[BASELINE]))
            rows.append(row)
        return rows
