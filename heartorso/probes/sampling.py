"""When probes look."""

import numpy as np

from heartorso.arrays import Array


def every(interval_ms: float, duration_ms: float) -> Array:
    """Evenly spaced times from zero, up to and including the end."""
    return interval_ms * np.arange(int(duration_ms / interval_ms + 1e-9) + 1)
