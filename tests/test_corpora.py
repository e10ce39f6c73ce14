import gzip
import json
import tracemalloc

import pytest
from literal import edge_set

import rerank
from rerank.core import limits
from rerank.formats.corpora import urls
from rerank.formats.corpora.reading import read_corpus

pytest.importorskip("selectolax", reason="the web extra is not installed")


def texts(path):
    return {document.id: document.text for document in read_corpus([path])}


def lines(*records):
    return "".join(json.dumps(record) + "\n" for record in records)


@pytest.mark.parametrize(
    "link",
    [
        "b%20c.html",
        "b c.html#part",
        "../dir/./b%20c.html",
        "/%64ir/b%20c.html?utm_source=x&fbclid=1",
        "HTTP://Site.ORG:80/dir/b%20c.html",
        "//site.org/x/../dir/b%20c.html?",
        "  b%20c.html\n",
    ],
)
def test_spellings_of_one_url(link):
    assert urls.normalise(link, "http://site.org/dir/a.html") == "http://site.org/dir/b%20c.html"


def test_urls_that_differ_stay_apart():
    different = ["/A", "/a", "/a?page=1", "/a?page=2", "/a%2Fb", "/a/b", "http://site.org:81/a", "/a?x=%26y", "/a?x=&y"]
    assert len({urls.loosen(urls.normalise(link, "http://site.org/")) for link in different}) == len(different)
    assert [urls.normalise(link) for link in ("mailto:a@b.org", "javascript:go()", "http://[bad", "")] == [None] * 4


def test_a_folder_of_html(cli, write):
    write(
        "site/index.html", '<title>Home</title><p>un<b>broken</b></p><a href="docs/a b.html#x">a</a><script>no</script>'
    )
    write(
        "site/docs/a b.html",
        '<base href="/"><a href="./">home</a><a href="http://else.org/">x</a><a href="mailto:a@b">y</a>',
    )
    write("site/docs/alone.htm", "<meta charset=koi8-r>привет".encode("koi8-r"))
    write("site/style.css", "p {}")
    assert texts("site") == {"docs/a%20b": "homexy", "docs/alone": "привет", "index": "Home unbroken a"}
    outcome = cli("graph", "site", "-o", "links", "--write-features", "features", "--write-urls", "urls")
    assert "4 links found, 2 resolved, 2 dropped" in outcome.err
    graph = rerank.read_graph("links")
    assert (set(edge_set(graph)), graph.node_count) == ({("index", "docs/a%20b"), ("docs/a%20b", "index")}, 3)
    assert rerank.read_scores("features").to_numpy().tolist()[1:] == [["docs/alone", 14, 2], ["index", 10, 1]]
    assert "error bound" in cli("score", "links", "-m", "weighted(clusters=hosts,urls=urls)").err


def test_washington_post(cli, write):
    site = "https://www.washingtonpost.com"

    def article(key, url, *hrefs):
        blocks = [{"type": "sanitized_html", "content": f'<a href="{href}">more</a>'} for href in hrefs]
        others = [None, {"type": "date", "content": 1500000000}, {"type": "list", "content": ["x"]}, {"type": "image"}]
        return {"id": key, "article_url": url, "title": None if hrefs else "A < B", "contents": others + blocks}

    records = (
        article("a", f"{site}/news/a/feed/", "/news/b.html?tid=a_inl", "https://twitter.com/x"),
        article("b", "/news/b.html", "http://washingtonpost.com/news/a/?utm_term=.1"),
        article("a", f"{site}/other", "/news/c.html"),
        article("c", f"{site}/news/c.html"),
    )
    write("post.jl", lines(*records))
    assert texts("post.jl") == {"a": "more more", "b": "more", "c": "A < B"}
    outcome = cli("graph", "post.jl")
    assert outcome.out == "a\tb\nb\ta\n#node\tc\n"
    assert "3 documents, 1 duplicate ids; 3 links found, 2 resolved" in outcome.err


def test_jsonl_fields_and_links_by_id_or_url(write):
    records = (
        {"id": 7, "contents": "one", "links": ["007", "http://x.org/b", "nowhere"]},
        {"_id": "007", "title": "Two", "text": "parts", "links": [7]},
        {"id": "b", "contents": "", "url": "http://x.org/b"},
    )
    path = write("docs", lines(*records).encode("utf-16"))
    assert texts(path) == {"7": "one", "007": "Two parts", "b": ""}
    assert set(edge_set(rerank.read_graph(path))) == {("7", "007"), ("7", "b"), ("007", "7")}


def test_trec_sgml(write):
    content = (
        "<DOC>\n<DOCNO> FT1 </DOCNO>\n<HEADLINE>A &amp; B</HEADLINE><TEXT>\n1 < 2\n</TEXT>\n"
        "</DOC><DOC><DOCNO>FT2</DOCNO>x</DOC>"
    )
    assert texts(write("docs", content)) == {"FT1": "A & B 1 < 2", "FT2": "x"}


def response(url, status, headers, body):
    block = f"HTTP/1.1 {status} X\r\nContent-Type: text/html\r\n{headers}\r\n".encode() + body
    head = f"WARC/1.0\r\nWARC-Type: response\r\nWARC-Target-URI: <{url}>\r\nContent-Length: {len(block)}\r\n\r\n"
    return head.encode() + block + b"\r\n\r\n"


def test_warc_with_chunks_compression_and_a_redirect(write):
    packed = gzip.compress(b'<a href="/old">text</a>')
    chunked = b"".join(b"%x\r\n%s\r\n" % (len(part), part) for part in (packed[:9], packed[9:], b""))
    crawl = (
        response("http://x.org/", 200, "Transfer-Encoding: chunked\r\nContent-Encoding: gzip\r\n", chunked)
        + response("http://x.org/old", 301, "Location: /new\r\n", b"")
        + response("http://x.org/new", 200, "", b"<p>new")
        + response("http://x.org/gone", 404, "", b"<p>sorry")
    )
    assert texts(write("crawl", crawl)) == {"http://x.org/": "text", "http://x.org/new": "new"}
    assert set(edge_set(rerank.read_graph(write("crawl", crawl)))) == {("http://x.org/", "http://x.org/new")}
    with pytest.raises(rerank.InputError, match="truncated inside WARC record 4"):
        texts(write("crawl", crawl[:-12]))


def test_real_crawls(data):
    iterator = pytest.importorskip("warcio.archiveiterator").ArchiveIterator
    with open(data / "warc/iana.warc.gz", "rb") as file:
        pages = {
            record.rec_headers["WARC-Target-URI"]
            for record in iterator(file)
            if record.rec_type == "response"
            and record.http_headers.get_statuscode() == "200"
            and "html" in record.http_headers["Content-Type"]
        }
    found = texts(data / "warc/iana.warc.gz")
    assert set(found) == pages and "Internet Assigned Numbers Authority" in found["http://www.iana.org/"]
    assert ("http://www.iana.org/", "http://www.iana.org/numbers") in edge_set(
        rerank.read_graph(data / "warc/iana.warc.gz")
    )
    for name in ("cw09", "cw12"):
        expected = {"clueweb09-az0000-00-00000": "whatever here will be included"}
        assert texts(data / f"warc/anserini-{name}-segment1.warc.gz") == expected
    with pytest.warns(rerank.RerankWarning, match="malformed records: 1"):
        assert texts(data / "warc/sample.trecweb") == dict.fromkeys(
            ["WEB-0001", "WEB-0003"], "Wh at ever here will be parsed asdf"
        )


def test_smart_files_give_their_own_links(data):
    assert rerank.read_graph(data / "cacm/cacm.all").edge_count == 2 * 2720
    assert rerank.read_graph(data / "cisi/CISI.ALL").edge_count == 2 * 38_672


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("c", '{"id": "a", "contents": "x"}\n{"id": "b", ', "line 2: invalid JSON"),
        ("c", '{"contents": "x"}\n', "line 1: the record has no id"),
        ("c", '{"id": "a b", "contents": "x"}\n', "white space"),
        ("c", '{"id": "a", "words": "x"}\n', "no text"),
        ("c", "<DOC>\n<DOCNO>a</DOCNO>\n" + "text\n" * 500_000, "over the limit"),
        ("c", "<DOC>\n<DOCNO>a</DOCNO>\n", "never closed"),
        ("c", "just words", "no corpus format"),
        ("c", "", "empty"),
        ("c.html", "<div>" * 50_000, "nested deeper"),
    ],
    ids=range(9),
)
def test_bad_corpora_are_refused(write, monkeypatch, name, content, cause):
    monkeypatch.setattr(limits, "RECORD_BYTES", 1 << 20)
    with pytest.raises(rerank.InputError, match=cause):
        texts(write(name, content))


def test_link_extraction_keeps_no_text(write):
    def peak(count):
        path = write("docs", lines(*({"id": n, "contents": "word " * 40_000, "links": [0]} for n in range(count))))
        tracemalloc.start()
        rerank.read_graph(path)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(60) * 1.5 > peak(300)
