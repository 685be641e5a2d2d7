import numpy as np
import pytest

from heartorso.case import Activation, Tissue
from heartorso.errors import InputError
from heartorso.physiology.conduction.arrival_estimate import wall_network
from heartorso.physiology.conduction.system import conduction_system
from heartorso.physiology.conduction.tree import HIS, lineage

TISSUE = Tissue(speed_m_per_s=(0.6, 0.3))


def sites_ms(system):
    times_ms = system.his_ms + system.tree_ms()[system.tree.site_vertices]
    return dict(zip(system.tree.site_names, times_ms, strict=True))


def one_site(**settings):
    """Only the LV's septal site, at half height, fires before the beat is over."""
    late = {"apicobasal": 0.5, "angle_deg": 0, "delay_ms": 1000}
    names = Activation(tree="direct").sites.present
    sites = dict.fromkeys(names, late) | {"lv_septal": late | {"delay_ms": 4}}
    return Activation(tree="direct", sites=sites, **settings)


def test_onset_follows_the_geodesics_of_a_cylinder_in_every_direction(cup, around):
    activation = one_site(endocardial_speed_m_per_s=2, endocardial_reach=1)
    system = conduction_system(cup, activation)
    axis = cup.axis
    source = (axis.apex_mm + axis.length_mm / 2 * axis.direction + 20 * axis.septum)[None]
    start_deg = np.degrees(np.arctan2(-source[0, 1], -source[0, 0]))
    turn, z = np.random.default_rng(0).uniform([-150, 10], [150, 48], (300, 2)).T
    exact = np.hypot(20 * np.radians(turn), z - source[0, 2]) / 2
    onset = system.onset_ms(around(20, start_deg + turn, z)) - 4
    assert onset == pytest.approx(exact, rel=0.025, abs=0.3)


def test_each_direct_site_fires_at_its_place_and_time(heart):
    activation = Activation(tree="direct", endocardial_speed_m_per_s=0.1, endocardial_reach=1)
    system = conduction_system(heart, activation)
    where = heart.coordinates(system.network.points)
    for name, site in activation.sites:
        travelled_mm = (system.activation_ms - site.delay_ms) * 0.1
        there = (travelled_mm >= 0) & (travelled_mm < 1.5)
        there &= np.abs(where.apicobasal - site.apicobasal) < 0.03
        there &= np.abs((where.angle_deg - site.angle_deg + 180) % 360 - 180) < 8
        there &= (where.rightward > 0.5) == name.startswith("rv")
        assert there.any(), name
        if name.startswith("rv"):
            assert where.septal[there].all() == (name == "rv_septal")


def test_layer_lines_the_cavity_and_stops_short_of_the_base(cup, around):
    layer = conduction_system(cup, Activation(endocardial_reach=0.75)).layer.tissue
    assert (layer(around([18, 20, 21.5], 20, 25)) < 0).all()
    assert (layer(around([23, 30, 21], 20, [25, 25, 33])) > 0).all()


def test_beat_does_not_jump_from_one_network_to_the_other(heart, around):
    system = conduction_system(heart, one_site())
    left, right = system.onset_ms(around([20, 30], 0, 10))
    assert left < 6
    assert right >= 1000


@pytest.mark.parametrize("tree", ["grown", "direct"])
@pytest.mark.parametrize(
    ("rhythm", "silent"),
    [
        ("sinus", set()),
        ("lbbb", {"left_anterior", "left_septal", "left_posterior"}),
        ("rbbb", {"right_bundle", "moderator_band"}),
        ("lafb", {"left_anterior"}),
        ("lpfb", {"left_posterior"}),
        ("rbbb-lafb", {"right_bundle", "moderator_band", "left_anterior"}),
    ],
)
def test_a_block_cuts_off_the_sites_of_its_own_branches(heart, tree, rhythm, silent):
    activation = Activation(tree=tree, rhythm=rhythm)
    times = sites_ms(conduction_system(heart, activation))
    for name, site in activation.sites.present.items():
        assert np.isinf(times[name]) == (site.branch in silent), name


def test_a_rhythm_is_shorthand_for_a_cut_branch(heart):
    cut = conduction_system(heart, Activation(branches={"left_bundle": {"cut": True}}))
    named = conduction_system(heart, Activation(rhythm="lbbb"))
    assert np.array_equal(cut.activation_ms, named.activation_ms)


@pytest.mark.parametrize("rhythm", ["sinus", "lbbb", "rbbb"])
def test_time_zero_is_that_of_the_earliest_site(heart, rhythm):
    times = sites_ms(conduction_system(heart, Activation(rhythm=rhythm)))
    assert min(times.values()) == pytest.approx(0)


def test_a_site_fires_after_its_path_its_branches_and_its_own_delay(heart):
    activation = Activation(purkinje_speed_m_per_s=2)
    system = conduction_system(heart, activation)
    tree = system.tree
    for name, vertex in zip(tree.site_names, tree.site_vertices, strict=True):
        site, path = activation.sites.present[name], [vertex]
        while path[-1] != HIS:
            path.append(tree.upper[path[-1] - 1])
        path_mm = np.linalg.norm(np.diff(tree.points[path], axis=0), axis=1).sum()
        branches_ms = sum(getattr(activation.branches, b).delay_ms for b in lineage(site.branch))
        assert system.tree_ms()[vertex] == pytest.approx(path_mm / 2 + branches_ms + site.delay_ms)


def test_other_delays_speeds_and_blocks_reuse_the_geometry(heart):
    changes = {"sites": {"lv_apex": {"delay_ms": 1}}, "purkinje_speed_m_per_s": 2, "rhythm": "lafb"}
    one, other = (conduction_system(heart, Activation(**keys)) for keys in ({}, changes))
    assert one.tree is other.tree
    assert one.layer is other.layer


def test_a_wave_climbs_one_bundle_and_comes_down_the_other_unless_one_is_cut(heart):
    def crossing_ms(**keys):
        system = conduction_system(heart, Activation(**keys))
        vertex = dict(zip(system.tree.site_names, system.tree.site_vertices, strict=True))
        return system.tree_ms(vertex["rv_septal"])[vertex["lv_septal"]]

    assert crossing_ms(retrograde_delay_ms=12) - crossing_ms(
        retrograde_delay_ms=2
    ) == pytest.approx(10)
    assert np.isinf([crossing_ms(rhythm="rbbb"), crossing_ms(tree="direct")]).all()


@pytest.mark.parametrize("shape", ["cup", "heart", "ring", "heart_slice"])
def test_sinus_beat_reaches_the_whole_wall(shape, request):
    ventricles = request.getfixturevalue(shape)
    system = conduction_system(ventricles, Activation())
    assert system.arrival_ms(wall_network(ventricles, TISSUE)).max() < 150


def test_estimate_crosses_the_wall_at_the_speed_across_the_fibres(ring):
    wall = wall_network(ring, TISSUE)
    radius = np.linalg.norm(wall.points, axis=1)
    arrival = wall.arrival_ms(np.where(radius < 21, (radius - 20) / 0.3, np.inf))
    assert arrival == pytest.approx((radius - 20) / 0.3, rel=0.02, abs=0.1)


def test_rhythm_none_needs_no_ventricle(slab):
    assert conduction_system(slab, Activation(rhythm="none")) is None


def test_left_block_with_no_right_ventricle_is_refused(cup):
    with pytest.raises(InputError, match="does not have"):
        conduction_system(cup, Activation(rhythm="lbbb"))


def test_reach_that_ends_below_the_cavity_is_refused(cup):
    with pytest.raises(InputError, match="endocardial_reach"):
        conduction_system(cup, Activation(endocardial_reach=0.05))


def test_muscle_inside_the_compact_wall_fires_with_the_endocardium(cup, around):
    """The cup's wall reaches from 20 to 30 mm, so 6 mm of compact muscle leave 4 of trabeculae."""
    lined, compact = (conduction_system(cup, one_site(compact_wall_mm=c)) for c in ((6, 4), False))
    inner, deep, outer = (around(mm, 90, [20, 25, 30]) for mm in (22, 23.5, 24.5))
    assert (lined.layer.tissue(deep) < 0).all() and (compact.layer.tissue(deep) > 0).all()
    assert (lined.layer.tissue(outer) > 0).all()
    assert lined.onset_ms(deep) == pytest.approx(compact.onset_ms(inner), abs=0.5)


def test_a_wall_of_normal_thickness_has_no_trabeculae(heart, nodes):
    system = conduction_system(heart, Activation(compact_wall_mm=(10, 10)))
    assert np.percentile(system.layer.trabecular_mm(nodes(heart)), 99) == 0


def test_the_onset_does_not_rise_again_into_the_blood(cup, around):
    system = conduction_system(cup, one_site(endocardial_speed_m_per_s=1))
    turn, z = np.random.default_rng(0).uniform([-180, 15], [180, 30], (200, 2)).T
    blood, lining, wall = (system.onset_ms(around(r, turn, z)).mean() for r in (19, 20, 21))
    assert blood < lining < wall
