"""The rational approximation of the sine and the cosine, with which features are evaluated.

The (6, 6) Padé approximant of exp(ix) is (E + iO)^2 / (E^2 + O^2), for an even polynomial E and an
odd one O. It has modulus 1 and no real pole. It follows exp(ix) out to |x| of about 9, and levels
off beyond that. A random sum of such features is therefore close to a random Fourier series, and
stays bounded far from the data.
"""

import numpy as np
from numpy.polynomial import Polynomial

#: The coefficients of E and of O / x, as polynomials in x^2.
EVEN, ODD = (665280.0, -75600.0, 840.0, -1.0), (332640.0, -10080.0, 42.0)
_X = Polynomial([0, 1])
_EVEN, _ODD = Polynomial(EVEN)(_X**2), _X * Polynomial(ODD)(_X**2)
DENOMINATOR = tuple(np.real((_EVEN**2 + _ODD**2).coef).tolist())
#: The numerators of cos - 1 and of sin, which have degree 11 against the denominator's 12.
NUMERATORS = np.array([[*(-2 * _ODD**2).coef, 0], (2 * _EVEN * _ODD).coef])
