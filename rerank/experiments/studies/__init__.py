"""Studies: several systems on several collections, from one file."""
