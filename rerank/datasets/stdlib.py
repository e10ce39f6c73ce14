"""The demo collection: the running Python's standard library, linked by its imports."""

import ast
import sysconfig
import warnings
from collections.abc import Iterator
from pathlib import Path

from rerank.datasets.collection import Collection
from rerank.formats.qrels import load_qrels
from rerank.formats.topics import load_topics

_LEFT_OUT = {"test", "tests", "idle_test", "site-packages", "dist-packages", "__pycache__", "__phello__"}
_DOCUMENTED = (ast.Module, ast.ClassDef, ast.FunctionDef, ast.AsyncFunctionDef)


def sample_file(relative: str) -> Path:
    """A file of the sample: inside an installed package, or at the top of a checkout."""
    packaged = Path(__file__).parent / "sample" / relative
    return packaged if packaged.exists() else Path(__file__).parents[2] / relative


def _module_files(folder: Path, package: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Path]]:
    for path in sorted(folder.iterdir()):
        if path.is_dir() and path.name.isidentifier() and path.name not in _LEFT_OUT:
            yield from _module_files(path, (*package, path.name))
        elif path.suffix == ".py" and path.stem.isidentifier():
            yield (*package, path.stem), path


def _statements(node: ast.AST) -> Iterator[ast.AST]:
    """Like `ast.walk`, but expressions hold neither imports nor docstrings and are most of the tree."""
    yield node
    for child in ast.iter_child_nodes(node):
        if not isinstance(child, ast.expr):
            yield from _statements(child)


def _imported(node: ast.AST, package: tuple[str, ...]) -> Iterator[tuple[str, str]]:
    """For each name that a statement imports: the module it may be, and the module it is from otherwise."""
    if isinstance(node, ast.Import):
        yield from ((alias.name, alias.name) for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        anchor = package[: len(package) - node.level + 1] if node.level else ()
        origin = ".".join((*anchor, *filter(None, [node.module])))
        yield from ((f"{origin}.{alias.name}", origin) for alias in node.names)


def stdlib_collection(root: Path | None = None) -> Collection:
    """Modules are parsed, never imported. Judgments of modules that this Python lacks are left out."""
    documents: dict[str, str] = {}
    imports: dict[str, list[tuple[str, str]]] = {}
    for parts, path in _module_files(root or Path(sysconfig.get_path("stdlib"))):
        try:
            with warnings.catch_warnings(action="ignore"):
                nodes = list(_statements(ast.parse(path.read_bytes())))
        except (SyntaxError, ValueError, OSError):
            continue
        name = ".".join(parts[:-1] if parts[-1] == "__init__" else parts)
        docstrings = (ast.get_docstring(node) or "" for node in nodes if isinstance(node, _DOCUMENTED))
        documents[name] = " ".join(" ".join([name.replace(".", " ").replace("_", " "), *docstrings]).split())
        imports[name] = [pair for node in nodes for pair in _imported(node, parts[:-1])]
    links = dict.fromkeys(
        (name, target)
        for name, pairs in imports.items()
        for module, origin in pairs
        if (target := module if module in documents else origin) in documents and target != name
    )
    rows = load_qrels(sample_file("qrels/stdlib.txt")).rows
    judged = zip(*(column.to_pylist() for column in rows.texts), map(int, rows.numbers[0]), strict=True)
    qrels = [(topic, module, grade) for topic, module, grade in judged if module in documents]
    return Collection(documents, load_topics(sample_file("qrels/stdlib-topics.tsv")), qrels, list(links))
