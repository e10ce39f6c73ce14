"""Reading the query against the text, for `--text-match`: an index of positions, and the signals that use it."""
