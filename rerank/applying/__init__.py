"""`apply` and `explain`: from a user's arguments or a stored model to a recipe, and with that to a new ranking."""
