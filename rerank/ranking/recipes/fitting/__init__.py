"""What recipes fit with: training topics, a fast scorer, and grid search."""
