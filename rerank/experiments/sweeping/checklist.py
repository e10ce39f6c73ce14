"""A sweep's headline and controls in words."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from rerank.core.notices import counted
from rerank.evaluation.significance import LEVEL, Comparison
from rerank.evaluation.verdicts import p_clause, verdict
from rerank.experiments.sweeping.controls import Affinity, Controls, Parts, Repeats, ScorerControls

_FEW_PAIRS = 30


def sweep_headline(result: Comparison, measure: str, controls: Controls) -> str:
    on_top = ""
    if controls.better_run:
        return verdict(
            result, measure, f"On held-out topics and against {controls.better_run}, the better run, reranking"
        )
    if controls.scorer:
        against = f"against the scorer alone on the top {controls.scorer.budget}"
        return verdict(result, measure, f"On held-out topics and {against}, reranking")
    if controls.beyond:
        on_top = f" on top of {controls.beyond}"
    elif controls.first_stages:
        on_top = " on top of the tuned first stage"
    return verdict(result, measure, f"On held-out topics, reranking{on_top}")


@dataclass(frozen=True)
class Check:
    """One line of a checklist. `state` is how it bears on the result; 'open' is a check that was not made."""

    name: str
    state: Literal["pass", "doubt", "fact", "open"]
    text: str
    is_warning: bool = False

    @property
    def was_made(self) -> bool:
        return self.state != "open"


def _percent(share: float) -> str:
    """A share to two significant digits, and never with an exponent."""
    return np.format_float_positional(100 * share, precision=2, fractional=False, trim="-") + "%"


def describe_affinity(affinity: Affinity) -> str:
    if not affinity.relevant_pairs:
        return f"No topic has two relevant hits, so there is little for {affinity.graph} to join."
    relevant = f"{affinity.relevant_linked:,} of {counted(affinity.relevant_pairs, 'pair')}"
    rates = f"{relevant}, {_percent(affinity.relevant_rate)} against {_percent(affinity.other_rate)}"
    if affinity.ratio is None:
        return f"In {affinity.graph}, relevant hits are neighbours in {rates} for other pairs of hits."
    how_often = f"{affinity.ratio:.1f} times as often as other hits"
    caveat = " That rests on few pairs." if 0 < affinity.relevant_linked < _FEW_PAIRS else ""
    return f"In {affinity.graph}, relevant hits are neighbours {how_often} ({rates}).{caveat}"


def input_checks(doubts: Sequence[str]) -> list[Check]:
    """The doubts about the inputs. They were given as warnings when they arose."""
    return [Check("Input", "doubt", doubt) for doubt in doubts]


def _folds_check(controls: Controls) -> Check:
    count, significant = len(controls.divisions), controls.significant_divisions
    if count == 1:
        return Check("Folds", "open", "There is only one division into folds.")
    changes = [each.change for each in controls.divisions]
    text = f"Over {count} divisions into folds the change is {min(changes):+.4f} to {max(changes):+.4f}"
    if controls.depends_on_division:
        return Check("Folds", "doubt", f"{text}; significance depends on the division ({significant} of {count}).")
    is_gain = significant and controls.divisions[0].direction > 0
    how_many = "all" if significant else "none"
    return Check("Folds", "pass" if is_gain else "fact", f"{text}, significant in {how_many}.")


def _placebo_check(controls: Controls) -> Check:
    placebo = controls.placebo
    if placebo is None:
        return Check("Placebo", "open", "Not run. --placebo 19 repeats the search on rewired graphs.")
    count = len(placebo.gains)
    text = (
        f"{placebo.at_least_as_good} of {count} placebo searches gained as much (placebo p = {placebo.p:.3f}); "
        f"their best change was {max(placebo.gains):+.4f}, and {placebo.unchanged} changed nothing."
    )
    if not controls.is_significant_gain:
        return Check("Placebo", "fact", f"{text} There is no significant gain for a placebo to explain.")
    if 1 / (count + 1) > LEVEL:
        text += f" It takes {math.ceil(1 / LEVEL) - 1} to reach {LEVEL}."
    if controls.parts and not controls.parts.add_something:
        text += " But the graphs add nothing significant to a refit without them."
    if not controls.passes_placebo:
        return Check("Placebo", "doubt", text)
    meaning = (
        "So the gain needs these links or values, and is no artefact of the search or of the nodes' degrees. "
        "That does not show that it would survive a stronger baseline."
    )
    return Check("Placebo", "pass", f"{text} {meaning}")


def _topics_check(controls: Controls) -> Check:
    if controls.groups:
        return Check("Topics", "pass", f"Folds and tests are over {controls.groups} groups of topics.")
    if controls.has_dependent_topics:
        text = (
            f"{controls.twins:.0%} of the topics share most of their relevant documents with another, so p is too "
            "small; --groups keeps such topics together."
        )
        return Check("Topics", "doubt", text, is_warning=True)
    return Check("Topics", "open", "Few topics share their relevant documents; each counts as independent.")


def _baseline_check(controls: Controls, measure: str) -> Check:
    if controls.better_run:
        first = f"the {'scorer alone' if controls.scorer else 'first run'} has {measure} {controls.given_baseline:.4f}"
        return Check("Baseline", "pass", f"The baseline is {controls.better_run} by itself, since {first}.")
    if controls.first_stages:
        chosen = ", ".join(f"{name} in {count}" for name, count in controls.first_stages.items())
        given = f"the given one has {measure} {controls.given_baseline:.4f}"
        text = f"Each fold took its best first stage ({chosen}); {given}. The model is for {controls.model_stage}."
        return Check("Baseline", "pass", text)
    if controls.beyond:
        return Check("Baseline", "pass", f"The baseline is tuned on {controls.beyond} in the same folds.")
    if controls.scorer:
        return Check("Baseline", "pass", "The baseline is the same scorer with the same budget, on the run's top hits.")
    return Check("Baseline", "open", "The run as given. --first-stage lets tuned BM25 or RM3 runs compete for it.")


def _added(result: Comparison) -> str:
    return f"{result.change:+.4f} ({p_clause(result.p)})"


def _fallback_check(controls: Controls) -> list[Check]:
    """Where tuning kept the run, and where an ablation's untuned weights stand in for its refit."""
    kept, folds = controls.fallbacks
    sentences = [f"In {kept} of {folds} folds no setting clearly helped, so the run was kept."] * (0 < kept < folds)
    fallbacks = controls.parts.fallbacks if controls.parts else {}
    fell_back = [f"{name} in {each.folds}" for name, each in fallbacks.items() if each.folds]
    if fell_back:
        sentences.append(f"Of {folds} folds, the refit fell back to the run without {', '.join(fell_back)}.")
    untuned = [
        f"{name} ({each.untuned:.4f} against {each.tuned:.4f})" for name, each in fallbacks.items() if each.is_untuned
    ]
    if untuned:
        sentences.append(f"The untuned weights beat the refit, and stand in for it, without {', '.join(untuned)}.")
    return [Check("Fallback", "fact", " ".join(sentences))] if sentences else []


def _parts_checks(parts: Parts) -> list[Check]:
    listed = ", ".join(f"{name} {_added(result)}" for name, result in parts.graphs.items())
    checks = [Check("Graphs", "fact", f"What each graph adds, against a refit without it: {listed}.")]
    if parts.other_evidence:
        run, without_graphs, with_graphs = parts.steps.values()
        text = (
            f"Without any graph, {parts.other_evidence} gives {_added(parts.rest)}. "
            f"The graphs add {_added(parts.together)} to that. "
        )
        steps = f"three steps are {run:.4f}, {without_graphs:.4f} and {with_graphs:.4f}"
        if math.isclose(parts.together.value, with_graphs):
            text += f"So the {steps}."
        else:
            text += (
                "Ranks and lengths help here, and a graph can stand in for them, so both sides of that comparison "
                f"may use them. The headline does not: it differs by {_added(parts.last_step)}, and the {steps}."
            )
        is_the_graphs = parts.together.significant and parts.together.change > 0
        checks.append(Check("Text", "pass" if is_the_graphs else "doubt", text))
    return checks


def _scorer_checks(scorer: ScorerControls, measure: str) -> list[Check]:
    run = scorer.over_the_run
    of_the_run = f"The run itself has {measure} {run.baseline:.4f}; against that, the change is {_added(run)}."
    rounds = f"Reading in two rounds adds {_added(scorer.rounds)}, against a refit with one."
    checks = [Check("Run", "fact" if run.change > 0 else "doubt", of_the_run), Check("Rounds", "fact", rounds)]
    for budget, ways in scorer.by_budget.items():
        listed = ", ".join(f"{name} {value:.4f}" for name, value in ways.items())
        checks.append(Check("Budget", "fact", f"Untuned, with a budget of {budget}: {listed}."))
    return checks


def _history_check(repeats: Repeats) -> Check:
    text = f"{repeats.caveat} No topic saw its own entries, nor any of its fold's."
    if not repeats.count and not repeats.nearly:
        return Check("History", "fact", f"{text} None has a past query with the same terms, or nearly.".strip())
    found = [f"the very same text for {counted(repeats.count, 'topic')}"] * bool(repeats.count)
    found += [f"nearly the same text for {counted(repeats.nearly, 'topic')}"] * bool(repeats.nearly)
    text += f" Going by its terms, a past query has {', and '.join(found)}."
    if repeats.others:
        text += f" Without those, the change is {_added(repeats.others)}."
    else:
        text += " That leaves none to compare. If the log was made from these topics, give it their ids as query_id."
    return Check("History", "fact" if repeats.others else "doubt", text.strip(), is_warning=not repeats.others)


def checklist(controls: Controls, measure: str) -> list[Check]:
    checks = [
        *input_checks(controls.doubts),
        _folds_check(controls),
        _placebo_check(controls),
        _baseline_check(controls, measure),
        _topics_check(controls),
    ]
    if controls.repeats:
        checks.append(_history_check(controls.repeats))
    if controls.parts:
        checks += _parts_checks(controls.parts)
    if controls.scorer:
        checks += _scorer_checks(controls.scorer, measure)
    checks += _fallback_check(controls)
    checks += [Check("Graph", "fact", describe_affinity(affinity)) for affinity in controls.affinities]
    if controls.shares:
        listed = ", ".join(f"{name} {share:.0%}" for name, share in controls.shares)
        checks.append(Check("Mix", "fact", f"The model's share of each graph: {listed}."))
    if controls.detectable:
        baseline = controls.divisions[0].baseline
        relative = f" ({controls.detectable / baseline:.1%})" if baseline > 0 else ""
        text = f"The smallest gain that these topics could have detected is about {controls.detectable:.4f}{relative}."
        checks.append(Check("Power", "fact", text))
    if controls.promotes_unjudged:
        text = f"{controls.unjudged:.0%} of the documents promoted into the top 10 are unjudged, so count as misses."
        checks.append(Check("Judgments", "doubt", text, is_warning=True))
    if controls.approximation:
        checks.append(Check("Accuracy", "doubt", controls.approximation, is_warning=True))
    return checks
