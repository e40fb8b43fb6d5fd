"""How well some points determine the fixed pivots of their linkage.

A pivot is the centre of a fitted circle, so it is an estimate. An error across the link shifts all
the angles alike, and an error along it scales them. Neither changes a frequency or a quality
factor, but the first moves the equilibrium, and the second distorts the nonlinear terms.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from psnn.arrays import Array, rms, unexplained
from psnn.lab.findings import Code, Finding
from psnn.lab.recordings.censoring import rounding_std
from psnn.lab.recordings.markers import NONE, Marker, Tracking

#: A pivot is undetermined if the radius has this relative standard deviation.
_UNDETERMINED = 0.1
#: The degree of the polynomial in the angle that describes a departure from the circle, and the
#: probability that noise is mistaken for one.
_DEGREE, _FALSE_ALARM = 6, 1e-4
#: A departure matters if it is this fraction of the amount by which the arc itself is bent.
_DISTORTED = 0.01
_MOST_CORRELATED = 0.99


class _Circle(NamedTuple):
    """The standard deviations of a circle's fit, and any significant departure of its points."""

    #: That of the direction of the link, in radians, and the relative one of the radius.
    direction_std: float
    radius_std: float
    departure: float


def _examined(marker: Marker, arms: Array, least_noise: float) -> _Circle:
    """Linearise the fit of a circle, given the vectors from its centre to the points."""
    angles, residuals = np.angle(arms * np.sign(arms).sum().conj()), abs(arms) - marker.radius
    shapes = np.polynomial.legendre.legvander(angles / (abs(angles).max() or 1), _DEGREE)
    rest = unexplained(shapes, residuals)
    systematic = residuals - rest
    correlation = np.clip(rest[1:] @ rest[:-1] / (rest @ rest or 1), 0, _MOST_CORRELATED)
    noise = max(marker.scatter, least_noise) * np.sqrt((1 + correlation) / (1 - correlation))
    # The parameters are the centre's shift across the link, the curvature, and the arc's place.
    bend = 2 * np.sin(angles / 2) ** 2
    columns = np.column_stack([np.sin(angles), bend, np.ones_like(angles)])
    norms = np.linalg.norm(columns, axis=0).clip(min=1e-150)
    stds = noise * np.linalg.norm(np.linalg.pinv(columns / norms), axis=1) / norms / marker.radius
    is_real = np.sum((systematic / noise) ** 2) > chdtri(_DEGREE, _FALSE_ALARM)
    departure = rms(systematic) / (marker.radius * bend.std()) if is_real else 0.0
    return _Circle(float(stds[0]), float(stds[1]), float(departure))


def assess(tracking: Tracking) -> tuple[Array, list[Finding]]:
    """Return the standard deviation of the zero of each link's angle, and any doubts.

    The doubts concern a pivot that the points do not determine, and a path that is no circle.
    """
    points, linkage = tracking.rows.values, tracking.linkage
    least_noise = max(map(rounding_std, points.reshape(len(points), -1).T))
    stds, doubts = np.zeros(linkage.links), []
    for marker, arms, outliers in linkage.arms(points):
        if marker.parent != NONE:
            continue
        circle = _examined(marker, arms[~np.isnan(arms) & ~outliers], least_noise)
        stds[marker.link] = max(stds[marker.link], min(circle.direction_std, np.pi))
        name = tracking.coordinates[linkage.links + marker.link]
        if circle.radius_std > _UNDETERMINED:
            doubts.append(Code.UNDETERMINED_PIVOT(name=name))
        elif circle.departure > _DISTORTED:
            doubts.append(Code.NOT_A_CIRCLE(name=name))
    return stds, doubts
