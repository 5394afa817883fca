"""Rician fading on a planar array: the worked example of a user's own channel model.

Nothing in the package knows of it; `conf/channel/rician.yaml` names it, as a user's config would.
"""

import numpy as np

from fblsec import Channels, InputError, Places, Scene, steering_vectors


def rician(
    scene: Scene, k_factor_db: float = 10.0, rows: int = 2, height_m: float = 2.0
) -> Channels:
    """`h = sqrt(gain) (sqrt(s) e^(i phi) a + sqrt(1 - s) z)`, where `s = kappa / (1 + kappa)`.

    `a` is the steering vector towards the receiver, phi is uniform, z is `CN(0, I)`, and kappa is
    the K-factor. So `E[h h^H] = gain (s a a^H + (1 - s) I)`. The array stands upright in the y-z
    plane, `height_m` above the receivers, with `rows` rows and half a wavelength between antennas.
    """
    if rows < 1 or scene.antennas % rows:
        raise InputError(
            f"{scene.antennas} antennas do not fill {rows} rows", "channel.options.rows"
        )
    row, column = np.divmod(np.arange(scene.antennas), scene.antennas // rows)
    array = 0.5 * np.stack([np.zeros(scene.antennas), column, row], axis=1)
    share = 1 / (1 + 10 ** (-k_factor_db / 10))

    def links(places: Places) -> tuple[np.ndarray, np.ndarray | None]:
        """The channels and, if the run needs them, their covariances."""
        sight = steering_vectors(array, places.angles, -np.arctan2(height_m, places.distances))
        gain = scene.path_loss.gain(np.hypot(places.distances, height_m))[..., None]
        phase = np.exp(2j * np.pi * scene.rng.random(gain.shape))
        scatter = scene.rng.normal(0, np.sqrt(0.5), (*sight.shape, 2)) @ [1, 1j]
        channels = np.sqrt(gain) * (np.sqrt(share) * phase * sight + np.sqrt(1 - share) * scatter)
        if not scene.covariances:
            return channels, None
        direct = sight[..., :, None] * sight[..., None, :].conj()
        return channels, gain[..., None] * (share * direct + (1 - share) * np.eye(scene.antennas))

    users, theirs = links(scene.users)  # first, so that more eavesdroppers leave them as they are
    return Channels(
        users, *links(scene.eavesdroppers), user_covariances=theirs, array_positions=array
    )
