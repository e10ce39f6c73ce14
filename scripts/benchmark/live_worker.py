"""Times a `Reranker` on request. It runs on this checkout or on a release, whichever Python finds first."""

import json
import sys
import time

import rerank

corpus, options, queries = json.loads(sys.stdin.readline())
reranker = rerank.Reranker(corpus, **options)
for line in sys.stdin:
    first, end, count = json.loads(line)
    seconds = []
    for query, hits in queries[first:end]:
        pairs = list(map(tuple, hits[:count]))
        start = time.perf_counter()
        reranker(query, pairs)
        seconds.append(time.perf_counter() - start)
    print(json.dumps(seconds), flush=True)
