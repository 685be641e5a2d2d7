import numpy as np
from scipy import signal

from heartorso.numerics.peaks import find_peaks, prominences


def test_peaks_are_those_of_scipy():
    random = np.random.default_rng(0)
    for size in [0, 1, 2, 3, *random.integers(4, 80, 200)]:
        # Runs of equal samples make flat tops, also at the ends.
        samples = np.repeat(random.standard_normal(size), random.integers(1, 4, size))
        height, prominence = random.uniform(-2, 1), random.uniform(0, 2)
        distance = int(random.integers(1, 12))
        expected, _ = signal.find_peaks(samples, height, distance=distance, prominence=prominence)
        assert np.array_equal(find_peaks(samples, height, distance, prominence), expected)
        every, shape = signal.find_peaks(samples, prominence=0)
        assert np.array_equal(find_peaks(samples), every)
        assert np.array_equal(prominences(samples, every), shape["prominences"])
