"""What is known of the channels of a group of receivers."""

from dataclasses import dataclass

import numpy as np

from fblsec.support.arrays import ComplexArray, IntArray


@dataclass(frozen=True, eq=False)
class Links:
    """The channels `h ~ CN(mean, C)` of J receivers, in each draw of a block.

    This one class describes every kind of channel state information (CSI). The true channels and
    perfect CSI have a mean and no uncertainty. Partial CSI has an uncertainty and no mean. An
    estimate has both.

    Attributes:
        mean: (draws, J, N), in which each row is an `h`; or None.
        uncertainty: (draws, J, rank, N), the factors `u_r` of `C = sum_r u_r u_r^H`; or None.

    Examples:
        >>> import numpy as np, fblsec
        >>> links = fblsec.Links(mean=np.ones((1, 1, 2)), uncertainty=np.eye(2)[None, None])
        >>> links.second_moments[0, 0]
        array([[2., 1.],
               [1., 2.]])
    """

    mean: ComplexArray | None
    uncertainty: ComplexArray | None = None

    @property
    def exact(self) -> bool:
        """Whether there is no uncertainty, so that the mean is the channel itself."""
        return self.uncertainty is None

    @property
    def is_read_only(self) -> bool:
        """Whether the arrays cannot be changed, so that results from them may be cached."""
        arrays = [array for array in (self.mean, self.uncertainty) if array is not None]
        return not any(array.flags.writeable for array in arrays)

    @property
    def rows(self) -> ComplexArray:
        """The mean followed by the factors of the uncertainty, (draws, J, rows, N).

        The mean received power of a beam f is a sum over these rows:
        `E|h^H f|^2 = sum_r |row_r^H f|^2`.
        """
        parts = []
        if self.mean is not None:
            parts.append(self.mean[:, :, None])
        if self.uncertainty is not None:
            parts.append(self.uncertainty)
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2)

    @property
    def second_moments(self) -> ComplexArray:
        """The matrices `E[h h^H]`, (draws, J, N, N)."""
        rows = self.rows
        return rows.swapaxes(-1, -2) @ rows.conj()

    @property
    def dominant_vectors(self) -> ComplexArray:
        """`sqrt(lambda) v`, (draws, J, N), for the largest eigenpair (lambda, v) of `E[h h^H]`."""
        # Cached by hand: in Python 3.11, cached_property has one lock that all threads wait for.
        cache = vars(self)
        if "_dominant_vectors" not in cache:
            eigenvalues, eigenvectors = np.linalg.eigh(self.second_moments)
            lengths = np.sqrt(np.maximum(eigenvalues[..., -1:], 0))
            cache["_dominant_vectors"] = eigenvectors[..., -1] * lengths
        return cache["_dominant_vectors"]

    def amplitudes(self, conjugates: ComplexArray) -> ComplexArray:
        """Return `f_l^H row` for each row of each link and stream l, (draws, J, rows, streams).

        Args:
            conjugates: `conj(F)`, (draws, N, streams). The caller conjugates the precoders once,
                for both the users and the eavesdroppers.
        """
        rows = self.rows
        draws, links, row_count, antennas = rows.shape
        products = rows.reshape(draws, -1, antennas) @ conjugates
        return products.reshape(draws, links, row_count, conjugates.shape[-1])

    def __getitem__(self, index: IntArray | slice | tuple[slice, slice]) -> "Links":
        """Return the links of some draws. A second index selects receivers."""
        mean = None if self.mean is None else self.mean[index]
        uncertainty = None if self.uncertainty is None else self.uncertainty[index]
        return Links(mean, uncertainty)
