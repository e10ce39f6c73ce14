"""The one way out: outputs appear whole or not at all, and never in place of an input."""
