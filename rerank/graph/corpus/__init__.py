"""The graphs that a corpus already holds: mentions of titles, shared names, the order of chunks, and more."""
