"""Padé waves: ridges whose activation is the (6, 6) Padé approximant of a cosine or a sine.

That approximant of exp(ix) is (E + iO)^2 / (E^2 + O^2), for an even polynomial E and an odd one
O. It has modulus 1, no real pole, and follows the true wave out to |x| of about 9, beyond which
it levels off. Random sums of such ridges are therefore close to random Fourier series, whose law
is that of a Gaussian process, and they stay bounded far from the data.
"""

import numpy as np
import torch
from numpy.polynomial import Polynomial

from psnn.data.checks import Array, as_array
from psnn.method.activations import Pade
from psnn.method.networks import GradientNetwork

#: The coefficients of E and of O / x, as polynomials in x^2.
EVEN, ODD = (665280.0, -75600.0, 840.0, -1.0), (332640.0, -10080.0, 42.0)
_X = Polynomial([0, 1])
_EVEN, _ODD = Polynomial(EVEN)(_X**2), _X * Polynomial(ODD)(_X**2)
DENOMINATOR = tuple(np.real((_EVEN**2 + _ODD**2).coef).tolist())
#: The numerators of cos - 1 and of sin, of degree 11 against the denominator's 12.
_NUMERATORS = np.array([[*(-2 * _ODD**2).coef, 0], (2 * _EVEN * _ODD).coef])
_ROUNDING = 1e-15


def wave_network(
    weights: Array, shifts: Array, amplitudes: Array, centre: Array, periods: Array | None = None
) -> GradientNetwork:
    """Build the sum over ridges of w (a cos x + b sin x), with x = w . (y - centre) + shift.

    ``weights`` has shape (R, n), ``shifts`` (R,), and ``amplitudes`` (2, R): the a and the b.
    """
    activation = Pade(len(weights), 11, DENOMINATOR)
    activation.numerators.data = torch.tensor(amplitudes.T @ _NUMERATORS)
    bias = amplitudes[0] @ weights
    return GradientNetwork(weights[:, None], bias, activation, shifts[:, None], centre, periods)


def amplitudes_of(activation: Pade) -> Array | None:
    """Return the a and the b of an activation that is made of waves, and otherwise None."""
    numerators = activation.numerators.detach().numpy()
    if activation.denominator != DENOMINATOR or numerators.shape[1] != _NUMERATORS.shape[1]:
        return None
    amplitudes = numerators[:, [2, 1]] / _NUMERATORS[[0, 1], [2, 1]]
    same = abs(amplitudes @ _NUMERATORS - numerators) <= _ROUNDING * abs(numerators)
    return amplitudes.T if same.all() else None


def with_amplitudes(
    network: GradientNetwork, amplitudes: Array, waves: Array | None = None
) -> GradientNetwork:
    """Build a network like another, with other amplitudes, and perhaps of other ``waves``.

    Those are given by their weights, with their shifts in a last column.
    """
    if waves is None:
        own = (as_array(x, "the network") for x in (network.weights[:, 0], network.shifts))
        waves = np.hstack(list(own))
    centre = as_array(network.centre, "the network")
    periods = None if network.periods is None else as_array(network.periods, "the network")
    return wave_network(waves[:, :-1], waves[:, -1], amplitudes, centre, periods)
