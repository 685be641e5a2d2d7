"""A block of Mitchell-Schaeffer cells at 1 mm in Finitewave. It prints its figures as JSON.

python drive_finitewave.py FIBRES.npy STEP_MS DURATION_MS
"""

import json
import sys
import time

import finitewave
import numpy as np

ALONG_MM2_PER_MS, SHARE_ACROSS = 0.3, 0.25


def main(fibres: np.ndarray, step_ms: float, duration_ms: float) -> dict[str, float]:
    start = time.perf_counter()
    # Finitewave keeps the outermost layer of its arrays empty.
    framed = np.pad(fibres, [(1, 1)] * 3 + [(0, 0)], "edge")
    block = finitewave.MitchellSchaeffer()
    block.cardiac_tissue = finitewave.CardiacTissue(framed.shape[:3])
    block.cardiac_tissue.fibers = framed
    block.stencil = block.select_stencil(block.cardiac_tissue)
    block.D_model, block.stencil.D_al, block.stencil.D_ac = ALONG_MM2_PER_MS, 1.0, SHARE_ACROSS
    block.dr, block.dt, block.prog_bar = 1.0, step_ms, False
    corner = np.indices(framed.shape[:3]).max(axis=0) <= 7
    block.stim_sequence = finitewave.StimSequence()
    block.stim_sequence.add_stim(finitewave.StimCurrentMatrix(0, 0.3, 2.0, corner))

    block.t_max = 2 * step_ms
    block.run(num_of_threads=1)
    compiled, taken = time.perf_counter(), block.step
    block.t_max = duration_ms
    block.run(initialize=False, num_of_threads=1)
    loop = time.perf_counter() - compiled
    assert 0.5 < block.u.max() < 1.1, "no wave is travelling"
    nodes, steps = fibres[..., 0].size, block.step - taken
    return {"nodes": nodes, "steps": steps, "loop": loop, "set_up": compiled - start}


if __name__ == "__main__":
    print(json.dumps(main(np.load(sys.argv[1]), float(sys.argv[2]), float(sys.argv[3]))))
