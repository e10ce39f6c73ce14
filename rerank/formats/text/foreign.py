"""Name the formats that people give by mistake."""

import re

from rerank.formats.text.source import Source

_EXPORT = "Export it as CSV, TSV or Parquet"
_CITATIONS = "Write a table with each record's id and the ids that it cites"
_SIGNATURES = [
    (rb"PK\x03\x04", "a zip archive or an Excel workbook, not a text file", "Unpack it, or save the sheet as CSV"),
    (rb"\xd0\xcf\x11\xe0", "an old Excel or Word file", _EXPORT),
    (rb"\x80[\x02-\x05]", "a Python pickle, which is never opened", _EXPORT),
    (rb"RD[XA][23]\n|X\n\x00\x00\x00", "an R data file", "Save it with write.csv"),
    (rb"\x93NUMPY", "a NumPy array", "For embeddings, use `rerank graph FILE --similar K`"),
    (rb"ARROW1|FEA1", "an Arrow or Feather file", _EXPORT),
    (rb"\x89HDF\r\n|MATLAB \d", "an HDF5 or MATLAB file", _EXPORT),
    (rb"SQLite format 3", "an SQLite database", _EXPORT),
    (rb"%PDF-", "a PDF document", "Extract its text first"),
    (rb"7z\xbc\xaf|Rar!\x1a", "a 7-Zip or RAR archive", "Unpack it"),
    (rb"\x1f\x1e", "a file made by Unix pack", "Unpack it with gzip -d"),
    (rb"(?s).{257}ustar", "a tar archive", "Unpack it, and name one file"),
    (rb"(?s)\s*<.{0,2000}?<gexf|\s*<gexf", "a GEXF graph", "Export it from Gephi as GraphML or CSV"),
    (rb"\s*(strict\s+)?(di)?graph(\s+[^\s{]+)?\s*\{", "a Graphviz graph", "Convert it to GraphML or an edge list"),
    (rb"(\xef\xbb\xbf)?FN [^\n]*\nVR \d", "a Web of Science export", _CITATIONS),
    (rb"(\xef\xbb\xbf)?\s*(TY  - |PMID- |@\w+\{)", "a list of references in RIS, MEDLINE or BibTeX form", _CITATIONS),
    (rb"nodedef>", "a GDF graph", "Export it from Gephi as GraphML or CSV"),
    (rb"(?i)\s*<(!doctype html|html)", "a web page", "If a download gave it, fetch the raw file"),
]


def refuse_foreign(source: Source) -> None:
    for signature, what, cure in _SIGNATURES:
        if re.match(signature, source.head):
            raise source.error(f"this is {what}", cure)
