"""Is the gain real? Sweeps with their controls, experiment files, and the reports of both."""
