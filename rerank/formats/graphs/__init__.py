"""Graph files, and other libraries' graphs."""
