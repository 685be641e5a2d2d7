from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import heartorso
from heartorso.cells import MODELS, cell_model
from heartorso.cells.layers import rest_at_depths
from heartorso.cells.measurement import measure_apd

CELL_TYPES = {"endo": 0, "epi": 1, "mid": 2}
"""The authors' numbers for the layers."""

RENAMED = {
    "V": "v",
    "CaMK_trapped": "CaMKt",
    "n_ss": "nca_ss",
    "n_i": "nca_i",
    "J_rel": "Jrel_np",
    "J_relp": "Jrel_p",
}


class Published:
    """The authors' CellML model of one layer, in the built-in model's order of states."""

    def __init__(self, shared, kind, **parameters):
        pytest.importorskip("myokit")
        cell = cell_model(shared / "data" / "cellml" / "ToRORd_dynCl_endo.cellml", {})
        changed = cell.parameters._replace(celltype=float(CELL_TYPES[kind]), **parameters)
        self.cell, names = replace(cell, parameters=changed), MODELS["tor-ord"].states
        names = [RENAMED.get(name, name) for name in names]
        names = [name if name in cell.states else name.replace("_", "").lower() for name in names]
        self.rows = [cell.states.index(name) for name in names]
        self.chain = [cell.states.index(name) for name in ("C3", "C2", "C1", "O", "I")]

    def rhs(self, t, ours):
        y = np.zeros((len(self.cell.states), *ours.shape[1:]))
        y[self.rows] = ours
        y[self.chain[0]] = 1 - y[self.chain[1:]].sum(axis=0)
        # NumPy is several times quicker on numbers than on arrays of one.
        return self.cell.rhs(t, y.squeeze())[self.rows].reshape(ours.shape)


@pytest.mark.parametrize("kind", CELL_TYPES)
def test_the_rates_are_those_of_the_published_model_in_any_state(shared, kind):
    cell = cell_model(f"tor-ord-{kind}", {})
    cell = replace(cell, parameters=cell.parameters._replace(K_o=6.5, Ca_o=2.2, f_KATP=0.1))
    random, gates = np.random.default_rng(0), slice(1, cell.states.index("J_relp") + 1)
    y = np.array(cell.rest)[:, None] * random.uniform(0.5, 2, (len(cell.rest), 300))
    y[0], y[gates] = random.uniform(-100, 60, 300), random.uniform(0, 1, y[gates].shape)
    expected = Published(shared, kind, ko=6.5, cao=2.2, fkatp=0.1).rhs(0.0, y)
    for name, ours, theirs in zip(cell.states, cell.rhs(0.0, y), expected, strict=True):
        # The file's Markov chain starts 3e-8 from a total of 1, and its reader holds it there.
        slack = 2e-8 if name in ("C1", "C2", "O", "I") else 1e-9 * np.abs(theirs).mean()
        assert ours == pytest.approx(theirs, rel=1e-6, abs=slack), name


@pytest.mark.slow
@pytest.mark.parametrize("kind", CELL_TYPES)
def test_a_beat_is_the_published_models_and_ends_in_the_state_in_which_it_began(shared, kind):
    cell, published = MODELS[f"tor-ord-{kind}"], Published(shared, kind)
    pulse = {"strength_mv_per_ms": 53, "duration_ms": 1}
    ours = heartorso.single_cell(cell.name, stimulus=[pulse], duration_ms=1000, step_ms=0.025)
    options = {"method": "LSODA", "rtol": 1e-6, "atol": 1e-9, "vectorized": True}
    current = 53 * np.eye(len(cell.rest), 1)
    early = solve_ivp(lambda t, y: published.rhs(t, y) + current, (0, 1), cell.rest, **options)
    late = solve_ivp(published.rhs, (1, 1000), early.y[:, -1], **options)
    after = late.t > 3
    assert np.interp(late.t, ours.time_ms, ours.vm_mv)[after] == pytest.approx(
        late.y[0, after], abs=0.3
    )
    assert late.y[:, -1] == pytest.approx(cell.rest, rel=1e-3, abs=1e-7)


def test_the_epicardial_steady_state_is_the_one_that_the_authors_found(shared):
    published = Published(shared, "epi")
    theirs = np.array(published.cell.rest)[published.rows]
    # The file has the initial values of C1 and C3 the wrong way round: a resting channel is in C3.
    theirs[MODELS["tor-ord"].states.index("C1")] = published.cell.rest[published.chain[0]]
    assert np.array(MODELS["tor-ord-epi"].rest) == pytest.approx(theirs, rel=2e-3, abs=1e-7)


def test_the_rates_are_finite_at_0_mv_and_in_single_precision():
    cell = cell_model("tor-ord", {})
    y = np.tile(cell.rest, (5, 1)).T
    y[0] = -130, -90, 0, 1e-7, 80
    with np.errstate(over="raise", invalid="raise", divide="raise"):
        single = cell.rhs(0.0, y.astype(np.float32))
    assert single[0] == pytest.approx(cell.rhs(0.0, y)[0], rel=1e-3, abs=1e-4)
    assert single[0, 2] == pytest.approx(single[0, 3], rel=1e-5)


@pytest.mark.slow
def test_a_grid_that_cannot_carry_the_front_is_refused_with_the_cures():
    """A grid too coarse even for a thickened front, with a wave as slow as a heart's."""
    tissue = {"speed_m_per_s": [0.3, 0.3]}
    case = heartorso.Case(geometry={"box_mm": [20]}, mesh={"spacing_mm": 2}, tissue=tissue)
    with pytest.raises(heartorso.InputError, match=r"too coarse .* tor-ord cells.*eikonal"):
        heartorso.run(case.updated({"tissue.cell": "tor-ord", "stimulus.box_mm": [[0], [2]]}))


def layers(contrast):
    """The cell of each layer of a heart, from the inside."""
    cell = cell_model("tor-ord", {"layer_contrast": contrast})
    depths = np.array([0.1, 0.4, 0.9])
    return [
        replace(cell, parameters=cell.transmural(cell.parameters, depth), rest=tuple(rest))
        for depth, rest in zip(depths, rest_at_depths(cell, depths).T, strict=True)
    ]


def test_at_full_contrast_the_layers_are_the_published_cells_in_their_own_steady_states():
    for layer, kind in zip(layers(1), ("endo", "mid", "epi"), strict=True):
        cell = MODELS[f"tor-ord-{kind}"]
        assert layer.rest == cell.rest
        assert layer.parameters == cell.parameters._replace(layer_contrast=1)


def test_without_contrast_the_layers_have_one_apd():
    assert np.ptp([measure_apd(cell.rhs, cell.rest, 125) for cell in layers(0)]) < 3


def test_more_potassium_outside_raises_the_rest_of_every_layer_as_nernst_says():
    depths = np.array([0.1, 0.4, 0.9])
    normal, high = (rest_at_depths(cell_model("tor-ord", {"K_o": x}), depths)[0] for x in (5, 8))
    assert high - normal == pytest.approx(26.71 * np.log(8 / 5), abs=1)
