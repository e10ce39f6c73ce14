"""A study against the single commands that give the same figures."""

import shutil

from measuring import RERANK, Places, process, show

_COLLECTIONS = ("musique", "qmsum", "nfcorpus", "chroma")
_SYSTEMS = """
[systems.Graphs]
[systems.Both]
text_match = true
[systems.Tuned]
text_match = true
tuning = "folds"
"""


def study(places: Places) -> None:
    tables, singles = [], 0.0
    for name in _COLLECTIONS:
        files = {"corpus": "docs.jsonl", "topics": "topics.tsv", "qrels": "qrels.txt", "run": "minilm.run.gz"}
        corpus, topics, qrels, run = paths = [places.data / name / file for file in files.values()]
        tables += [f"[collections.{name}]", *(f"{key} = '{path}'" for key, path in zip(files, paths, strict=True))]
        given, out = (run, "--corpus", corpus, "--topics", topics), places.work / f"single-{name}"
        commands = [
            ("apply", *given, "-o", out / "graphs.run"),
            ("apply", *given, "--text-match", "-o", out / "both.run"),
            ("sweep", qrels, *given, "--text-match", "-o", out / "tuned"),
            ("eval", qrels, run, out / "graphs.run", out / "both.run", out / "tuned/cv.run"),
        ]
        singles += sum(process(*RERANK, *command, repeats=1).seconds for command in commands)
    file, folder = places.work / "study.toml", places.work / "study"
    file.write_text("\n".join(tables) + _SYSTEMS)
    shutil.rmtree(folder, ignore_errors=True)
    first, again = (process(*RERANK, "experiment", file, "-o", folder, repeats=1).seconds for _ in range(2))
    rows = [["The 16 commands", singles, 1], ["The study", first, first / singles], ["Again", again, again / singles]]
    show("Three systems on four collections", ["", "s", "ratio"], rows)
