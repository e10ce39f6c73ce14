"""`sweep`: cross-validation and the controls. They ask a recipe to fit, and never ask which one it is."""
