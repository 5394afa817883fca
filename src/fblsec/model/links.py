"""What is known of a group of links."""

from dataclasses import dataclass

import numpy as np

from fblsec.support.arrays import ComplexArray, IntArray


@dataclass(frozen=True, eq=False)
class Links:
    """The channels `h ~ CN(mean, C)` of J receivers, in each of a block of draws.

    Every kind of channel knowledge is a value of this. Perfect CSI, and the truth, have a mean and
    no uncertainty. Partial CSI has an uncertainty and no mean. An estimate has both.

    Attributes:
        mean: (draws, J, N), each row an `h`; or None.
        uncertainty: (draws, J, rank, N), rows `u_r` with `C = sum_r u_r u_r^H`; or None.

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
        """Whether the mean is the channel itself."""
        return self.uncertainty is None

    @property
    def fixed(self) -> bool:
        """Whether the arrays are read-only, so that what is found from them stays true."""
        return not any(a.flags.writeable for a in (self.mean, self.uncertainty) if a is not None)

    @property
    def rows(self) -> ComplexArray:
        """(draws, J, rows, N): the mean, then the uncertainty.

        A beam's mean power is the sum over them: `E|h^H f|^2 = sum_r |row_r^H f|^2`.
        """
        mean = None if self.mean is None else self.mean[:, :, None]
        parts = [part for part in (mean, self.uncertainty) if part is not None]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2)

    @property
    def second_moments(self) -> ComplexArray:
        """(draws, J, N, N): `E[h h^H]`."""
        rows = self.rows
        return rows.swapaxes(-1, -2) @ rows.conj()

    @property
    def dominant(self) -> ComplexArray:
        """(draws, J, N): the dominant eigenvector of `E[h h^H]`, times its eigenvalue's root."""
        if "_dominant" not in vars(self):  # cached_property's one lock would queue the threads
            values, vectors = np.linalg.eigh(self.second_moments)
            vars(self)["_dominant"] = vectors[..., -1] * np.sqrt(np.maximum(values[..., -1:], 0))
        return vars(self)["_dominant"]

    def amplitudes(self, conjugates: ComplexArray) -> ComplexArray:
        """(draws, J, rows, streams): `f_l^H row`, from `conj(F)`, which all links can share."""
        rows = self.rows
        heard = rows.reshape(len(rows), -1, rows.shape[3]) @ conjugates
        return heard.reshape(*rows.shape[:3], conjugates.shape[-1])

    def __getitem__(self, index: IntArray | slice | tuple[slice, slice]) -> "Links":
        """Some of the draws; or with a second index, some of the receivers."""
        return Links(
            *(None if part is None else part[index] for part in (self.mean, self.uncertainty))
        )
