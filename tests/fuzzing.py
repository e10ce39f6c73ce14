"""Mutation fuzzing of the readers. For a long run: python tests/fuzzing.py ROUNDS [SEED]"""
# ruff: noqa: E501  (each sample file is one line)

import gzip
import io
import random
import struct
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import rerank
from rerank.core.grids import parse_grid
from rerank.experiments.pipeline.settings import read_toml, settings_in
from rerank.experiments.studies.reading import read_plan
from rerank.formats.corpora.reading import read_corpus
from rerank.formats.labels import LABELS, read_labels, read_nodes
from rerank.formats.truth import read_truth
from rerank.graph.spec import parse_method

PAGE = '<base href="/d/"><a href="../b?x=%41#f">caf\xe9</a>'
HTTP = f"HTTP/1.1 200 OK\r\nContent-Type: text/html; charset=latin-1\r\nTransfer-Encoding: chunked\r\n\r\n2e\r\n{PAGE}\r\n0\r\n"
CHUNKS = (
    '{"id": "a#0", "title": "Big Sur", "text": "See New York.", "metadata": {"source": "a.md", "page": 1, "start_index": 0}}\n'
    '{"id": "a#1", "title": "New York", "text": "Not Big Sur.", "parent": 7, "position": 1.5, "links": ["a#0"]}\n'
)
QUESTIONS = (
    '[{"_id": "q", "question": "Who?", "context": [["A", ["b."]]], "supporting_facts": [["A", 0]]},\n'
    '{"id": 2, "question": "?", "paragraphs": [{"title": "A", "paragraph_text": "b", "is_supporting": true}]}]'
)
CORPORA = [
    '{"id": "a", "contents": "x", "url": "http://h/a", "links": ["b", "/a"]}\n{"_id": "b", "title": "t", "text": "y"}\n',
    '{"id": "a", "article_url": "/a", "title": "t", "contents": [null, {"type": "x", "content": "<a href=/a>b</a>"}]}\n',
    f"<DOC>\n<DOCNO> a </DOCNO>\n<DOCHDR>\nhttp://h/b\n</DOCHDR>\n{PAGE}\n</DOC>\n<DOC><DOCNO>b</DOCNO>&#65;</DOC>\n",
    f"WARC/1.0\r\nWARC-Type: response\r\nWARC-Target-URI: http://h/b\r\nContent-Length: {len(HTTP) + 1}\r\n\r\n{HTTP}\r\n\r\n",
    '[{"docid": "d1#0", "title": "t", "segment": "x y"}, {"pid": 2, "passage": "x"}]',
    "d1\thttp://h/a\ttitle\tbody x\nd2\thttp://h/b\tt\tx y\n",
    ".I 1\n.T\ntitle\n.X\n2 5 1\n.I 2\n.W\ntext\n",
]
GRAPHS = [
    "# c\nsource,target,weight\na,b,1.5\nb,c,2\n#node\tz\n",
    "a\tb\tlink\t3\nother-search\tb\texternal\t9\n",
    ',cited_id,citing_id,year\n0,b,"a",1999\n1,,a,2001\n',
    '"source" "target"\n"1" "a" "b"\n',
    "Source,Target,Type\na,b,Undirected\n",
    "% sym unweighted\n1 2\n1 3 1100000000\n",
    "id,referenced_works\nW1,W2|W3\nW2,\"['W3', 'W1']\"\n",
    "id\tlinks\nW1\t[2, 3]\nW2\t[]\n",
    '{"id": "a", "outCitations": ["b"], "references": [{"paperId": "b"}]}\n{"id": "b", "inCitations": ["a"]}\n',
    "1 2 3 4 5\n2 1\n3\n4 1 2\n5 1 2 3\n",
    'graph [\n directed 1\n node [ id 1 label "a" ]\n node [ id 2 ]\n edge [ source 1 target 2 weight 2 ]\n]\n',
    '*Vertices 3\n1 "a"\n2 b 0.5 0.5\n*Arcs\n1 2 2\n*Edges\n2 3\n',
    "%%MatrixMarket matrix coordinate real symmetric\n3 3 2\n2 1 1.5\n3 1 2\n",
    '<graphml><key id="w" for="edge" attr.name="weight" attr.type="double"/><graph edgedefault="directed"><node id="a"/>'
    '<node id="b"/><edge source="a" target="b"><data key="w">2</data></edge></graph></graphml>',
    Path(__file__).with_name("released").joinpath("7122b1c/triangle.graph").read_bytes(),
]
PAGES = "CREATE TABLE `page` (\n `page_id` int,\n `page_namespace` int,\n `page_title` x\n);\nINSERT INTO `page` VALUES (1,0,'A');\n"
LINKS = (
    "CREATE TABLE `pagelinks` (\n `pl_from` int,\n `pl_namespace` int,\n `pl_title` x\n);\n"
    "INSERT INTO `pagelinks` VALUES (1,0,'B\\'s'),(1,0,'C');\n"
)
MODEL = '{"format": "rerank-model", "version": 1, "terms": [{"feature": "x", "transform": "satu", "w": 1, "k": 2}], "depth": 5, "source": {"folders": ["."]}}'
STUDY = b"""[collections.a]
dataset = "cacm"
sample = 20
[collections.b]
run = "b.run"
qrels = "qrels.txt"
corpus = ["docs.jsonl"]
topics = "topics.tsv"
[systems.Text]
text_match = true
tuning = "transfer"
[systems."Page rank"]
method = "pagerank"
w = [1, 2]
tuning = "folds"
[evaluation]
decimals = 3
"""
EXPERIMENT = 'methods = ["d2pr(p=1)"]\n[data]\ndataset = "cacm"\n[fusion]\nw = 1\n[search]\nhits = 5\n[sweep]\nk = [1, 2]\n[evaluation]\nmeasures = ["P@5"]\n'


def text_of(path):
    return path.read_bytes().decode(errors="replace")


def array_file():
    np.save(file := io.BytesIO(), np.array([[1, 2], [2, 1]], np.float32))
    return file.getvalue()


FAISS = struct.pack("<4siqqq?iQ4f", b"IxFI", 2, 2, 0, 0, True, 0, 4, 1, 2, 2, 1)


def read_notes(path):
    folder = path.with_name("notes")
    folder.mkdir(exist_ok=True)
    (folder / "a.md").write_bytes(path.read_bytes())
    (folder / "b.md").write_text("[[a]]")
    return rerank.read_graph(folder)


def read_wiki(path):
    path.with_name("pages").write_text(PAGES)
    return rerank.read_graph([path.with_name("pages"), path])


TARGETS = {
    "run": (rerank.read_run, ["1 Q0 a 1 2.5 t\n1 Q0 b 2 1e-3 t\n", "1\ta\t1\n1\tb\t2\n", '{"1": {"a": 1.5, "b": 2}}', 'qid;docno;score\n1;"a";1,5\n', "qid,docno,distance\n1,a,0.5\n1,-1,3.4e38\n", '{"mteb_model_meta": {}, "en": {"test": {"1": {"a": 1}}}}', '[{"query": {"qid": 1}, "candidates": [{"docid": "a", "score": 1}]}]']),
    "qrels": (rerank.read_qrels, ["1 0 a 1\n1 0 b -1\n", "1 0 a s1 1\n1 0 b s2 -1\n", ",qid,docno,label\n0,1,a,1\n", '[{"qid": 1, "docno": "a", "label": 1}]']),
    "scores": (rerank.read_scores, ["doc_id\tx\ty\na\t1\t2\nb\t3\t4\n", "a 1\nb 2\n", '{"a": 1, "b": 2}']),
    "truth": (read_truth, ["a 1\nb 2\n", GRAPHS[1], GRAPHS[3]]),
    "labels": (lambda path: (read_nodes(path), read_labels(path, LABELS)), ["id\tlabel\na\tx\nb\ty\n"]),
    "topics": (
        rerank.read_topics,
        ["1\tone\n2\ttwo\n", "<top>\n<num> Number: 1\n<title> a &#65;\n</top>\n", '{"id": 1, "text": "a"}\n{"id": 2, "text": "b"}', CORPORA[-1], "20001:1:river otters\n", "query,qid\nx,1\n"],
    ),
    "corpus": (lambda path: list(read_corpus([path])), CORPORA),
    "chunks": (lambda path: rerank.Reranker(path), [CHUNKS, *CORPORA]),
    "part": (lambda path: rerank.apply({"q": {"a#0": 2.0, "a": 1.5, "1": 1.0}}, rerank.Features(corpus=path, partial=True)), [CHUNKS, *CORPORA]),
    "questions": (lambda path: rerank.dataset("hotpotqa", f"{path}.out", path), [QUESTIONS]),
    "graph": (lambda path: rerank.score(path, "indegree", "outdegree"), GRAPHS + CORPORA),
    "similar": (rerank.similar_graph, ['{"id": "a", "vector": [1, 0.5]}\n{"id": "b", "vector": [1, 2]}\n', 'id,text,emb\na,x,"[1, 0.5]"\nb,x,[1. 2.]\n', '[{"id": "a", "v": [1, 0]}, {"id": "b", "v": [1, 1]}]', *CORPORA[-3:]]),
    "array": (lambda path: rerank.similar_graph(path, ids=["a", "b"]), [array_file(), FAISS]),
    "row ids": (lambda path: rerank.similar_graph(np.array([[1, 2], [2, 1]]), ids=path), ["0\ta\n1\tb\n", '["a", "b"]', "row,id\n0,a\n1,b\n", CORPORA[0]]),
    "notes": (read_notes, ["---\ntitle: A\n---\n# A\n[b](b.md#x) [[B|c]] ![i](<b>) `x`\n```\ny\n```\n[r]: b\n"]),
    "wiki": (read_wiki, [LINKS]),
    "model": (rerank.read_model, [MODEL, MODEL.replace('"version": 1', '"version": 2, "normalise": true').replace('"k": 2', '"k": 2, "shares": [0.5, 0.5]')]),
    "experiment": (lambda path: settings_in(read_toml(path)), [EXPERIMENT]),
    "study": (lambda path: read_plan(read_toml(path)), [STUDY]),
    "method": (lambda path: parse_method(text_of(path)).expand(), ["d2pr(p=-1:1:0.5,beta=[0,1])", "weighted(types='a',weights={a:1})"]),
    "grid": (lambda path: parse_grid(text_of(path)).count, ["0:4:0.25,7"]),
}  # fmt: skip
PIECES = [
    *(bytes([each]) for each in b"\x00\t\n\r \"#%',-.0:;<=>[\\]{|}\xff"),
    *b"nan inf 1e999 -1 null true [] {} \\ud800 \xef\xbb\xbf \xc2\xa0 \xd9\xa3 \xc2\xb2 </DOC> &#0; 1e-999".split(b" "),
    b"9" * 30,
    b"9" * 5000,
]


def mutate(data, chance):
    for _ in range(chance.choice([1, 1, 2, 4])):
        start = chance.randrange(len(data) + 1)
        end = start + chance.choice([0, 0, 1, 1, 3, 12, len(data)])
        data = (
            data[:start]
            + chance.choice([b"", chance.choice(PIECES), chance.choice(PIECES), data[start // 2 : end]])
            + data[end:]
        )
    return gzip.compress(data)[: chance.choice([None, -3])] if chance.random() < 0.03 else data


def fuzz(target, rounds, seed, folder):
    """Return the inputs that gave neither a result nor our own error, and how many gave a result."""
    read, seeds = TARGETS[target]
    chance, path, failures, results = random.Random(f"{target} {seed}"), Path(folder, "input"), {}, 0
    for _ in range(rounds):
        seed_file = chance.choice(seeds)
        path.write_bytes(data := mutate(seed_file if isinstance(seed_file, bytes) else seed_file.encode(), chance))
        try:
            read(path)
            results += 1
        except rerank.RerankError:
            continue
        except Exception as error:
            where = error.__traceback__
            while where.tb_next:
                where = where.tb_next
            place = f"{Path(where.tb_frame.f_code.co_filename).name}:{where.tb_lineno}"
            failures.setdefault(f"{place} {type(error).__name__}", (str(error)[:100], data[:300]))
    return failures, results


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    failed = False
    for name in TARGETS:
        with tempfile.TemporaryDirectory() as scratch:
            found, accepted = fuzz(name, int(sys.argv[1]), sys.argv[2:], scratch)
        print(f"{name}: {accepted} read, {len(found)} kinds of failure", *found.items(), sep="\n  ", flush=True)
        failed |= bool(found)
    sys.exit(failed)
