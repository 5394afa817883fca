"""Where receivers stand, and the array that faces them."""

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

import fblsec
from tests.workplace import table

FIXED = fblsec.Geometry(
    users={"distance_m": [10, 20], "angle_deg": [30, -45]},
    eavesdroppers={"distance_m": 15, "angle_deg": 90},
)


@pytest.mark.parametrize("array", ["linear", "circular"])
def test_with_no_spread_a_channel_is_the_steering_vector_of_its_place(array):
    model = fblsec.OneRing(array=array, spread_deg=0)
    batch = model.draw(5, antennas=6)
    x, y = np.moveaxis(batch.eavesdropper_positions, -1, 0)
    a = fblsec.steering_vectors(batch.array_positions, np.arctan2(y, x))
    gains = model.path_loss.gain(np.hypot(x, y))[..., None, None]
    assert_allclose(
        batch.eavesdropper_covariances / gains, a[..., None] * a[:, :, None].conj(), atol=1e-12
    )
    gaps = np.linalg.norm(np.diff(batch.array_positions, axis=0), axis=1)
    assert_allclose(gaps, 0.5)


def test_fixed_places_keep_their_fading_and_set_the_path_loss():
    batch = fblsec.Rayleigh(geometry=FIXED).draw(50, users=2, eavesdroppers=1)
    expected = [[5 * 3**0.5, 5], [200**0.5, -(200**0.5)]]
    assert_allclose(batch.user_positions, np.tile(expected, (50, 1, 1)))
    assert_allclose(batch.eavesdropper_positions[7], [[0, 15]], atol=1e-12)
    assert batch.array_positions is None
    drawn = fblsec.Rayleigh().draw(50, users=2, eavesdroppers=1)
    ratios = np.linalg.norm(drawn.user_positions, axis=2) / [10, 20]
    assert_allclose(batch.users, drawn.users * ratios[..., None] ** 1.55)


def test_drawn_eavesdroppers_stay_near_fixed_users():
    geometry = fblsec.Geometry(users={"distance_m": 30, "angle_deg": 0})
    x, y = np.moveaxis(fblsec.OneRing(geometry=geometry).draw(200).eavesdropper_positions, -1, 0)
    assert np.abs(np.hypot(x, y) - 30).max() <= 5
    assert 0.09 * np.pi < np.abs(np.arctan2(y, x)).max() <= 0.1 * np.pi


@pytest.mark.parametrize("kind", ["npz", "mat"])
def test_an_export_has_the_places_and_reads_back_with_no_warning(place, kind):
    sizes = ["system.antennas=2", "system.users=2", "system.eavesdroppers=2", "algorithm=rzf"]
    path = place.job("draws=20", "chunk=8", f"export={kind}", *sizes) / f"channels.{kind}"
    arrays = np.load(path) if kind == "npz" else scipy.io.loadmat(path)
    expected = fblsec.OneRing().draw(20, antennas=2, users=2, eavesdroppers=2).positions()
    assert len(expected) == 3
    for name, values in expected.items():
        assert_array_equal(arrays[name], values)
    assert "warning" not in place.ok("run", "channel=file", f"channel.path={path}", *sizes).err
    assert (
        "channel.users=users channel.eavesdroppers=eavesdroppers" in place.ok("inspect", path).out
    )


@pytest.mark.parametrize(
    "swept",
    [
        ["channel.geometry.eavesdroppers.angle_deg=0,20,60"],
        [
            "channel.geometry.eavesdroppers.angle_deg=[0]",
            "channel.geometry.eavesdroppers.angle_deg.0=0,20,60",
        ],
    ],
)
def test_a_place_is_swept_along_the_x_axis(place, swept):
    alone = ["system.users=1", "system.eavesdroppers=1", "channel.spread_deg=5", "draws=50"]
    user = "channel.geometry.users={distance_m:20,angle_deg:0}"
    place.ok("run", "-m", *alone, user, "algorithm=gpi", *swept)
    place.ok("report", "--out", "out")
    results = table("out/results.csv")
    assert list(results.iloc[:, 0]) == [0, 20, 60]
    assert results["sum_secrecy_rate"][0] < results["sum_secrecy_rate"][1] - 1


def test_a_list_of_places_must_fit_the_receivers(place):
    ended = place.call("run", "channel.geometry.users.distance_m=[10,20]")
    assert ended.code == 2
    assert "distance_m: got 2 values for 4 users" in ended.err
    assert "system.users=2" in ended.err
