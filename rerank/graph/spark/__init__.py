"""The distributed engine, for graphs beyond one machine."""
