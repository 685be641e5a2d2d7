"""Random numbers from hashes, which unlike NumPy's streams never change between releases."""

import hashlib
from statistics import NormalDist


def uniform(stream: str, component: int | str = 0) -> float:
    """Return the number in (0, 1) that belongs to a stream's name and one of its components."""
    bits = hashlib.sha256(f"{stream}{component}".encode()).digest()[:6]
    return (int.from_bytes(bits) + 0.5) / 2**48


def normal(stream: str, component: int | str = 0) -> float:
    """Return the standard normal number whose quantile `uniform` gives."""
    return NormalDist().inv_cdf(uniform(stream, component))
