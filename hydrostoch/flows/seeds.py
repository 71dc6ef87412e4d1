"""Seeds, and the random streams that follow from them."""

import secrets

import numpy as np

from hydrostoch.errors import whole_number


def chosen_seed(seed: int | None) -> int:
    """The user's seed, or a new one that is short enough to type again."""
    return secrets.randbelow(10**9) if seed is None else whole_number("seed", seed, 0, 2**63 - 1)


def stream(seed: int, number: int) -> np.random.Generator:
    """The `number`th of the independent streams of `seed`."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(number,))))
