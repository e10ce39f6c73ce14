import inspect
import textwrap

from rerank.cli.console import print_result


def command() -> None:
    """List the methods, with parameters and citations."""
    from rerank.graph.methods import all_methods

    entries = []
    for method in all_methods().values():
        kind = "Query-dependent: for apply, sweep and experiment." if method.per_topic else "Query-independent."
        grid = "; ".join(f"{name} {', '.join(map(str, values))}" for name, values in method.grid.items())
        paragraphs = [
            *(inspect.getdoc(method.function) or "").split("\n\n"),
            kind + (f" Default grid: {grid}." if grid else ""),
        ]
        lines = [textwrap.fill(method.usage(), 100, subsequent_indent=" " * (len(method.name) + 1))]
        lines += [
            textwrap.indent(textwrap.fill(" ".join(text.split()), 96), "    ")
            for text in (*paragraphs, f"{method.citation}.")
        ]
        entries.append("\n".join(lines))
    print_result("\n\n".join(entries) + "\n")
