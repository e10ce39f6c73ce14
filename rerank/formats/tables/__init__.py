"""From lines, or typed columns, to named columns."""
