"""The signals of the corpus recipe: what each graph says of a topic's candidates."""
