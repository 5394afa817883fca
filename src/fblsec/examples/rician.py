"""Rician fading on a planar array: an example of a user's own channel model.

The package does not import this module. `conf/channel/rician.yaml` names it, as your own config
file would name yours.
"""

import numpy as np

from fblsec import Channels, InputError, Places, Scene, steering_vectors


def rician(
    scene: Scene, k_factor_db: float = 10.0, rows: int = 2, height_m: float = 2.0
) -> Channels:
    """Return Rician channels for the users and eavesdroppers of a scene.

    ```
    h = sqrt(gain) (sqrt(s) e^(i phi) a + sqrt(1 - s) z),   s = kappa / (1 + kappa)
    E[h h^H] = gain (s a a^H + (1 - s) I)
    ```

    Here `a` is the steering vector towards the receiver, phi is a uniform phase, and z is
    `CN(0, I)`.

    Args:
        scene: the sizes, the positions and the random generator.
        k_factor_db: kappa, the power of the line of sight relative to the scattered power.
        rows: the number of rows of the array. It stands upright in the y-z plane, with half a
            wavelength between neighbouring antennas.
        height_m: the height of the array above the receivers.
    """
    if rows < 1 or scene.antennas % rows:
        raise InputError(
            f"{scene.antennas} antennas do not fill {rows} rows", "channel.options.rows"
        )
    row, column = np.divmod(np.arange(scene.antennas), scene.antennas // rows)
    array_positions = 0.5 * np.stack([np.zeros(scene.antennas), column, row], axis=1)
    los_fraction = 1 / (1 + 10 ** (-k_factor_db / 10))  # s, the power in the line of sight (LOS)

    def draw_links(places: Places) -> tuple[np.ndarray, np.ndarray | None]:
        """Return channels (draws, links, N), and their covariances if the job needs them."""
        elevations = -np.arctan2(height_m, places.distances)
        steering = steering_vectors(array_positions, places.angles, elevations)
        gain = scene.path_loss.gain(np.hypot(places.distances, height_m))[..., None]
        phase = np.exp(2j * np.pi * scene.rng.random(gain.shape))
        real_and_imaginary = scene.rng.normal(0, np.sqrt(0.5), (*steering.shape, 2))
        los = np.sqrt(los_fraction) * phase * steering
        scattered = np.sqrt(1 - los_fraction) * (real_and_imaginary @ [1, 1j])
        channels = np.sqrt(gain) * (los + scattered)
        if not scene.covariances:
            return channels, None
        los_covariances = steering[..., :, None] * steering[..., None, :].conj()
        covariances = los_fraction * los_covariances + (1 - los_fraction) * np.eye(scene.antennas)
        return channels, gain[..., None] * covariances

    # The users are drawn first, so that adding eavesdroppers does not change their channels.
    users, user_covariances = draw_links(scene.users)
    eavesdroppers, eavesdropper_covariances = draw_links(scene.eavesdroppers)
    return Channels(
        users,
        eavesdroppers,
        eavesdropper_covariances,
        user_covariances=user_covariances,
        array_positions=array_positions,
    )
