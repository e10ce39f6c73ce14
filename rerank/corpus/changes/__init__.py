"""Add documents to a live corpus and remove them, at a cost that follows the change. `live.py` leads the steps."""
