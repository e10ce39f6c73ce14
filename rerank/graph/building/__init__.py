"""Make graphs, and line other files up with their nodes."""
