import json
from pathlib import Path

import pytest
from library import library

import rerank

BOOKS = library()


def test_it_names_the_fields_and_shows_neighbours(cli):
    records = [
        {
            "id": f"n{n}",
            "payload": {
                "page_content": own["text"],
                "metadata": {"title": own["title"], "source": f"{n // 3}.md", "start_index": n},
            },
        }
        for n, own in enumerate(BOOKS.records)
    ]
    Path("dump.jsonl").write_text("\n".join(map(json.dumps, records)))
    inner = {"title": "title", "parent": "source", "position": "start_index"}
    expected = {"id": "id", "text": "payload.page_content"} | {
        role: f"payload.metadata.{own}" for role, own in inner.items()
    }
    assert rerank.inspect("dump.jsonl").fields == {role: {name: 360} for role, name in expected.items()}
    text = cli("inspect", "dump.jsonl").out
    assert all(name in text for name in expected.values()) and text.endswith("Nothing looks doubtful.\n")
    assert f"  sequence  n1 “{BOOKS.records[1]['title']}”\n" in text
    cli("graph", "dump.jsonl", "--all", "-o", "built")
    assert "  sequence  n1 “" in cli("inspect", "built").out


def test_only_a_sample_is_read(cli):
    Path("docs.jsonl").write_text("\n".join([*map(json.dumps, BOOKS.records), "{broken"]))
    assert "its first 30 documents" in cli("inspect", "docs.jsonl", "--sample", 30).out
    assert "no record has the field" in cli("inspect", "docs.jsonl", "--sample", 30, "--title-field", "x", code=2).err


@pytest.mark.parametrize(
    ("change", "doubt"),
    [
        ({"parent": "all", "id": None}, "one parent"),
        ({"title": "Home"}, "have the title 'Home'"),
        ({"text": "", "notes": "many words " * 9}, "no text beside a title"),
        ({"notes": "many words " * 99}, "most of the text is in fields"),
        ({"parent": "all", "offset": 0}, "positions repeat"),
    ],
)
def test_doubts(change, doubt):
    records = [own | change | {"id": f"n{number}"} for number, own in enumerate(BOOKS.records)]
    assert any(doubt in each for each in rerank.inspect(records).doubts)


def test_apply_points_to_it_and_says_little(cli):
    BOOKS.write()
    lines = cli(
        "apply", "run.txt", "--corpus", "docs.jsonl", "--topics", "topics.tsv", "--text-match", "-o", "new.run"
    ).err.splitlines()
    assert len(lines) == 2 and "`rerank inspect docs.jsonl`" in lines[1]
