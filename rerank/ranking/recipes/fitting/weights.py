"""Choose the weights of a sum of signals, for each set of training topics."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from rerank.core.ids import Array
from rerank.core.threads import ordered_map
from rerank.ranking.recipes.fitting.listwise_loss import ListwiseLoss, contests_of, fitted_weights
from rerank.ranking.recipes.fitting.training import FoldFit, Training, in_standard_errors
from rerank.signals.scoring import SignalTable

# The penalty on the squared distance from the untuned weights. It matters less the more topics there are.
PULL = 0.4
# The leads over the run that are needed, in standard errors. A fit needs more: it is measured on its own topics.
CLEAR_LEAD = 1.5
FITTED_LEAD = 2.0


def untuned_helps(lead: float, lead_in_ap: float) -> bool:
    """Whether the untuned weights beat the run. On a few dozen topics nDCG@10 is mostly noise, so AP counts too."""
    return lead > CLEAR_LEAD or (lead > -CLEAR_LEAD and lead_in_ap > CLEAR_LEAD)


def fitted_helps(lead_over_default: float, lead_over_run: float) -> bool:
    """Whether the learnt weights beat both the run and what would be chosen without them."""
    return lead_over_default > 0 and lead_over_run > FITTED_LEAD


def contests_in(training: Training, table: SignalTable, prior: Mapping[str, float], depth: int | None) -> ListwiseLoss:
    """What the weights are learnt from: the rows that the `prior` weights rank best, with their signals."""
    scores = table.scores(prior, depth)
    can_move = training.scorer.counting_rows(scores) & table.can_move
    signals = [table.signals[name] for name in prior]
    return contests_of(training.run, training.scorer.judgments, signals, scores, can_move)


def choose_weights(
    training: Training,
    table: SignalTable,
    prior: Mapping[str, float],
    depth: int | None,
    measured: Callable[[Mapping[str, float]], FoldFit],
    prior_needs_proof: bool = True,
) -> list[FoldFit]:
    """For each set of topics: the learnt weights if they clearly help, else the `prior` ones, else no reranking.

    The prior ones must clearly help too, or without `prior_needs_proof` must not clearly harm.
    """
    run = training.run
    untuned = measured(prior)
    baseline = replace(measured(dict.fromkeys(prior, 0)), stand_in=untuned.terms)
    scores = table.scores(prior, depth)
    ap_gains = training.scorer.average_precision(scores) - training.scorer.average_precision(run.scores)
    contests = contests_in(training, table, prior, depth)

    def choose(topics: Array) -> FoldFit:
        lead = training.lead(untuned, baseline, topics)
        helps = untuned_helps(lead, in_standard_errors(ap_gains[topics])) if prior_needs_proof else lead > -CLEAR_LEAD
        default = untuned if helps else baseline
        weights = fitted_weights(contests.of(topics), np.array(list(prior.values())), PULL).round(2) + 0.0
        tuned = measured(dict(zip(prior, weights.tolist(), strict=True)))
        is_better = fitted_helps(training.lead(tuned, default, topics), training.lead(tuned, baseline, topics))
        return tuned if is_better else default

    return list(ordered_map(choose, training.topic_sets()))
