"""Scorers for tests: functions that count what they read, a service on loopback, and a tiny BERT."""

import json
import threading
import zlib
from collections import defaultdict
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np


def overlap(query, texts):
    """The shared words, with a little noise that only the pair decides."""
    words = set(query.split())
    return [len(words & set(text.split())) + zlib.crc32((query + text).encode()) / 2**32 - 2 for text in texts]


class Spy:
    """A scorer that keeps, for each query, the texts that it read."""

    def __init__(self, score=overlap):
        self.score = score
        self.read = defaultdict(list)

    def __call__(self, query, texts):
        self.read[query] += texts
        return self.score(query, texts)

    @property
    def texts(self):
        return [text for own in self.read.values() for text in own]


def text_of(record):
    return f"{record['title']} {record['text']}" if record.get("title") else record["text"]


def oracle(library, noise=0.1):
    """A near-perfect scorer of a `Library`."""
    texts = {record["id"]: text_of(record) for record in library.records}
    relevant = {(library.topics[row.query_id], texts[row.doc_id]) for row in library.qrels.itertuples()}

    def score(query, read):
        errors = [np.random.default_rng(zlib.crc32((query + text).encode())).normal(0, noise) for text in read]
        return np.add([(query, text) in relevant for text in read], errors)

    return score


def cohere_answer(body):
    if set(body) - {"model", "query", "documents", "top_n"}:
        return 422, {"message": "unknown field"}
    scores = overlap(body["query"], body["documents"])
    results = [{"index": index, "relevance_score": score} for index, score in enumerate(scores)]
    return 200, {"results": sorted(results, key=lambda each: -each["relevance_score"])}


def tei_answer(body):
    if len(body["texts"]) > 32:
        return 413, {"error": "batch size"}
    return 200, [{"index": index, "score": score} for index, score in enumerate(overlap(body["query"], body["texts"]))]


@contextmanager
def service(answer):
    """A server whose `answer` takes a request's body, and gives a status, a body and perhaps headers."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            server.requests.append((self.path, dict(self.headers), body))
            status, content, *headers = answer(body)
            self.send_response(status)
            for name, value in dict(*headers).items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(content if isinstance(content, bytes) else json.dumps(content).encode())

        def log_message(self, *_):
            pass

    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.requests, server.url = [], f"http://127.0.0.1:{server.server_port}"
    server.handle_error = lambda *_: None
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    try:
        yield server
    finally:
        server.shutdown()
        server.server_close()


LETTERS = "abcdefghijklmnopqrstuvwxyz"
VOCABULARY = ["[UNK]", "[CLS]", "[SEP]", *LETTERS, *(f"##{letter}" for letter in LETTERS)]


def tiny_bert(folder, seed=0, labels=1, **changes):
    """Write a BERT classifier with random weights, whose tokens are letters. Returns its weights."""
    from safetensors.numpy import save_file

    width, inner, layers, positions = 16, 32, 2, 64
    shapes = {"bert.pooler.dense": (width, width), "classifier": (labels, width), "bert.embeddings.LayerNorm": (width,)}
    for layer in (f"bert.encoder.layer.{number}" for number in range(layers)):
        shapes |= {f"{layer}.attention.{name}": (width, width) for name in ("self.query", "self.key", "self.value")}
        shapes |= {f"{layer}.attention.output.dense": (width, width), f"{layer}.attention.output.LayerNorm": (width,)}
        shapes |= {f"{layer}.intermediate.dense": (inner, width), f"{layer}.output.dense": (width, inner)}
        shapes[f"{layer}.output.LayerNorm"] = (width,)
    shapes = {
        f"{name}.{part}": own
        for name, shape in shapes.items()
        for part, own in (("weight", shape), ("bias", shape[:1]))
    }
    for name, count in (("word", len(VOCABULARY)), ("position", positions), ("token_type", 2)):
        shapes[f"bert.embeddings.{name}_embeddings.weight"] = (count, width)
    random = np.random.default_rng(seed)
    weights = {name: random.normal(0, 0.5, shape).astype(np.float32) for name, shape in shapes.items()}
    config = {"architectures": ["BertForSequenceClassification"], "num_attention_heads": 4, "num_hidden_layers": layers}
    model = {"type": "WordPiece", "unk_token": "[UNK]", "continuing_subword_prefix": "##"}
    tokenizer = {
        "version": "1.0",
        "added_tokens": [],
        "pre_tokenizer": {"type": "BertPreTokenizer"},
        "post_processor": {"type": "BertProcessing", "cls": ["[CLS]", 1], "sep": ["[SEP]", 2]},
        "model": model | {"max_input_chars_per_word": 100, "vocab": {each: n for n, each in enumerate(VOCABULARY)}},
    }
    folder.mkdir(exist_ok=True)
    save_file(weights, folder / "model.safetensors")
    (folder / "config.json").write_text(json.dumps(config | {"max_position_embeddings": positions} | changes))
    (folder / "tokenizer.json").write_text(json.dumps(tokenizer))
    return weights
