"""The signals that need no graph and no more of the text than its titles."""
