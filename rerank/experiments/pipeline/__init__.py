"""The whole pipeline, from one TOML file."""
