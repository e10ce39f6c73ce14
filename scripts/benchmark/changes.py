"""What a change to a live `Reranker` costs, beside building it anew."""

import json
from functools import partial

import numpy as np
from measuring import Places, best_of, show
from texts import real_passages

import rerank

_SIZE, _CHANGED, _ROUNDS = 100_000, 100, 10


def changes(places: Places) -> None:
    with real_passages(places, _SIZE + _CHANGED * _ROUNDS).open(encoding="utf-8") as file:
        records = list(map(json.loads, file))
    build, reranker = best_of(partial(rerank.Reranker, records[:_SIZE], text_match=True), 2)
    batches = [records[first : first + _CHANGED] for first in range(_SIZE, len(records), _CHANGED)]
    adding = [best_of(partial(reranker.add, batch), 1)[0] for batch in batches]
    seconds = {
        f"add {_CHANGED}, the first change": adding[0],
        f"add {_CHANGED}": np.median(adding[1:]),
        "replace 1": np.median([best_of(partial(reranker.add, batch[:1]), 1)[0] for batch in batches]),
        f"remove {_CHANGED}": np.median(
            [best_of(partial(reranker.remove, [each["id"] for each in batch]), 1)[0] for batch in batches]
        ),
        "build anew": build,
    }
    rows = [[name, float(own), float(own / build)] for name, own in seconds.items()]
    show(f"{_SIZE:,} real passages; the build has two threads, and a change one", ["", "s", "ratio"], rows)
