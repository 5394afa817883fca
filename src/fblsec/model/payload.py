"""How often a packet of a fixed size fails.

Each user is sent B bits in the n data symbols of a block. The secrecy rate is then `B / n`, and the
rate's formula is solved for one probability while the other stays at the job's value:

```
e_k = Q((log2(1 + rho_k) - E_k - B / n) / sqrt(V(rho_k) / n))
d_k = max_m Q((U_k - log2(1 + rho_mk) - B / n) / sqrt(V(rho_mk) / n))
```

U and E are what the transmitter allows for. If it promises a rate, they are its code's Rb and Re.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from fblsec.model.problem import Problem, Sinrs
from fblsec.model.promise import RateTerms
from fblsec.model.rates import capacity, rate_std
from fblsec.support.arrays import BoolArray, RealArray


class PayloadScores(NamedTuple):
    """The fields of a `Solution` that describe a fixed payload. Each has the shape (draws, K)."""

    payload_rates: RealArray
    payload_error_probabilities: RealArray
    payload_leakages: RealArray
    payload_in_outage: BoolArray


def score_payload(problem: Problem, sinrs: Sinrs, code: RateTerms, bits: float) -> PayloadScores:
    """Return how packets of this many bits fare at these SINRs.

    Args:
        problem: the true problem.
        code: U and E (draws, K), at the job's error and leakage probabilities.
    """
    rate = bits / problem.blocklength
    decodable, given_up = code

    error_margins = capacity(sinrs.users) - given_up - rate
    errors = _failure_probability(problem, error_margins, sinrs.users)

    leakage_margins = decodable[:, None] - capacity(sinrs.eavesdroppers) - rate
    link_leakages = _failure_probability(problem, leakage_margins, sinrs.eavesdroppers)
    return PayloadScores(
        payload_rates=np.full(errors.shape, problem.data_share * rate),
        payload_error_probabilities=errors,
        payload_leakages=link_leakages.max(axis=1, initial=0.0),
        payload_in_outage=decodable - given_up < rate,
    )


def _failure_probability(problem: Problem, margins: RealArray, sinrs: RealArray) -> RealArray:
    """Return `Q(margin / sqrt(V(rho) / n))`. If V is 0, it is 0 for a positive margin, else 1."""
    deviations = rate_std(sinrs, problem.blocklength, problem.dispersion)
    limits = np.where(margins > 0, np.inf, -np.inf)
    return ndtr(-np.divide(margins, deviations, out=limits, where=deviations > 0))
