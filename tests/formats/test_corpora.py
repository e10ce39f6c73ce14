import gzip
import json
import tracemalloc
import warnings

import ncompress
import pandas as pd
import pytest
from literal import edge_set

import rerank
from rerank.core import limits
from rerank.formats import irds
from rerank.formats.corpora import urls
from rerank.formats.corpora.document import CorpusOptions, Reading
from rerank.formats.corpora.reading import read_corpus
from rerank.formats.text import source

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
        ("c", "<DOC>\n<DOCNO>a</DOCNO>\n" + "text\n" * 500_000 + "</DOC>", "over the limit"),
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


@pytest.mark.parametrize(
    "content",
    [
        lines({"docid": "7", "title": "Rivers", "segment": "otters eat"}),
        lines({"pid": "7", "passage": "Rivers otters eat", "spans": "(0,9)", "docid": "other"}),
        lines(
            {"pid": "7", "url": "http://x/", "title": "Rivers", "headings": "otters", "passage": "eat", "docid": "o"}
        ),
        json.dumps({"id": 7, "contents": "Rivers otters eat"}, indent=2),
        json.dumps([{"id": "7", "contents": "Rivers otters eat"}], indent=2),
        json.dumps([{"id": "7", "contents": "Rivers otters eat"}]),
        "7\tRivers otters eat\n",
        "7\thttp://x/\tRivers\totters eat\n",
        "id\ttext\ttitle\n7\totters eat\tRivers\n",
        ',Doc ID,Text\n0,7,"Rivers otters eat"\n',
        pd.DataFrame({"docno": [7], "text": ["Rivers otters eat"]}).to_parquet(),
        ncompress.compress(b"<DOC>\n<DOCNO>7</DOCNO>\nRivers otters eat\n</DOC>\n"),
    ],
    ids=range(12),
)
def test_other_layouts(write, content):
    with warnings.catch_warnings(action="error"):
        assert texts(write("corpus", content)) == {"7": "Rivers otters eat"}


def test_a_json_array_is_streamed_and_must_be_whole(write, monkeypatch):
    monkeypatch.setattr(source, "BLOCK_BYTES", 7)
    content = json.dumps([{"id": number, "contents": "é ]"} for number in range(9)], ensure_ascii=False)
    assert texts(write("corpus", content)) == dict.fromkeys("012345678", "é ]")
    for end in (-1, -5):
        with pytest.raises(rerank.InputError, match="truncated"):
            texts(write("corpus", content[:end]))


def test_text_in_other_fields_is_pointed_out_and_can_be_chosen(write):
    path = write("corpus", lines({"key": "a", "id": "0", "title": "Rivers", "story": {"parts": ["otters eat fish"]}}))
    with pytest.warns(rerank.RerankWarning, match="not indexed: 'story'. --text-fields"):
        assert texts(path) == {"0": "Rivers"}
    (document,) = read_corpus([path], Reading(options=CorpusOptions("key", "title,story")))
    assert (document.id, document.text) == ("a", "Rivers otters eat fish")
    with pytest.raises(rerank.InputError, match="no record has the field 'stroy'"):
        list(read_corpus([path], Reading(options=CorpusOptions(None, "title,stroy"))))


def test_a_page_hides_no_other_documents_and_other_files_add_none(write):
    for name, content in {
        "index.html": "<p>About",
        "disk/ft1": "<DOC><DOCNO>FT1</DOCNO>news</DOC>",
        "manifest.json": '{"name": "site"}',
        "topics.tsv": "1\ta query of some words\n",
        "collection.tsv": "p1\ta passage\n",
    }.items():
        folder = write(f"all/{name}", content).parent
    assert texts(folder) == {"index": "About", "FT1": "news", "p1": "a passage"}


@pytest.mark.parametrize(
    ("label", "codec", "word"),
    [
        ("iso-8859-1", "cp1252", "“œuvre”"),
        ("gb2312", "gbk", "朱镕基"),
        ("x-sjis", "cp932", "①日本"),
        ("ks_c_5601-1987", "cp949", "똠방"),
        ("iso-2022-jp", "iso2022_jp", "日本"),
        ("windows-1251", "cp1251", "привет"),
    ],
)
def test_charsets_mean_what_they_mean_to_a_browser(write, label, codec, word):
    assert texts(write("a.html", f"<meta charset={label}>{word}".encode(codec))) == {"a": word}
    header = f"<DOCHDR>\nhttp://x/\nContent-Type: text/html; charset={label}\n</DOCHDR>"
    assert texts(write("web", f"<DOC>\n<DOCNO>a</DOCNO>\n{header}\n{word}\n</DOC>\n".encode(codec))) == {"a": word}


@pytest.mark.parametrize("bad", ["x" * 300_000, "<div>" * 20_000], ids=["large", "deep"])
def test_one_page_past_a_limit_does_not_end_the_crawl(write, monkeypatch, bad):
    monkeypatch.setattr(limits, "RECORD_BYTES", 200_000)
    pages = {"a": "one", "b": bad, "c": "two"}
    crawls = [
        write("warc", b"".join(response(f"http://x/{name}", 200, "", page.encode()) for name, page in pages.items())),
        write(
            "web", "".join(f"<DOC><DOCNO>{name}</DOCNO><DOCHDR></DOCHDR>{page}</DOC>" for name, page in pages.items())
        ),
        next(iter({write(f"site/{name}.html", page).parent for name, page in pages.items()})),
    ]
    for crawl in crawls:
        with pytest.warns(rerank.RerankWarning, match="Skipped pages .* limit"):
            assert list(texts(crawl).values()) == ["one", "two"]


def test_frames_and_revisits_are_followed(write):
    def revisit(url, header):
        return (
            f"WARC/1.0\r\nWARC-Type: revisit\r\nWARC-Target-URI: {url}\r\n{header}\r\nContent-Length: 0\r\n\r\n\r\n\r\n"
        )

    digest = "WARC-Payload-Digest: sha1:B"
    crawl = (
        response("http://x/a", 200, "", b'<frameset><frame src="b2"><frame src="c2"></frameset>')
        + revisit("http://x/b2", digest).encode()
        + response("http://x/b", 200, "", b'<iframe src="c"></iframe>').replace(
            b"\r\n", f"\r\n{digest}\r\n".encode(), 1
        )
        + response("http://x/c", 200, "", b"<p>c")
        + revisit("http://x/c2", "WARC-Refers-To-Target-URI: http://x/c").encode()
    )
    assert {source[-1] + target[-1] for source, target in edge_set(rerank.read_graph(write("crawl", crawl)))} == {
        "ab",
        "ac",
        "bc",
    }


def test_links_of_ir_datasets_own_document_types(monkeypatch, tmp_path):
    monkeypatch.setenv("IR_DATASETS_HOME", str(tmp_path))
    library = pytest.importorskip("ir_datasets", reason="the datasets extra is not installed")
    site, link = "https://www.washingtonpost.com", '<a href="/b">more</a>'
    makers = [
        lambda name, html: library.datasets.wapo.WapoDoc(name, f"{site}/{name}", "t", "", 0, "", "more", (html,), ()),
        lambda name, html: library.formats.WarcDoc(name, f"{site}/{name}", "", b"", html.encode(), "text/html"),
        lambda name, html: library.datasets.gov2.Gov2Doc(name, f"{site}/{name}", "", html.encode(), "text/html"),
        lambda name, html: library.datasets.beir.BeirSciDoc(name, "x", "t", [], 0, [], ["b"] if html else []),
        lambda name, html: library.datasets.beir.BeirSciDoc(name, "x", "t", [], 0, [] if html else ["a"], []),
    ]
    for make in makers:
        monkeypatch.setattr(irds, "records", lambda *_, make=make: [make("a", link), make("b", "")])
        assert set(edge_set(rerank.read_graph("irds:any"))) == {("a", "b")}
        with warnings.catch_warnings(action="error", category=rerank.RerankWarning):
            assert texts("irds:any")["a"].strip()


def test_a_quoted_corpus_without_a_header(write):
    documents = read_corpus([write("docs.tsv", '"d1"\t"otters eat fish"\n"d2"\t"whales"\n')])
    assert [(each.id, each.text) for each in documents] == [("d1", "otters eat fish"), ("d2", "whales")]
