"""Random streams that share nothing, although they come from one seed."""

import zlib

import numpy as np


def random_for(purpose: str, *seeds: int) -> np.random.Generator:
    """A stream of its own for each purpose. Two samples from one stream would hold the same items."""
    return np.random.default_rng(np.random.SeedSequence(list(seeds) or 0, spawn_key=[zlib.crc32(purpose.encode())]))
