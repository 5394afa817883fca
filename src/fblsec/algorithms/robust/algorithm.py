"""The preset `robust`."""

from fblsec.algorithms.direct import Robust as Robust
