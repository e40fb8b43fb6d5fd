"""The recipe "auto" for pairs or a recording. It needs no torch, so the command line uses it."""

import warnings
from dataclasses import replace

import numpy as np

from psnn.data.checks import DataWarning
from psnn.data.observations import Samples
from psnn.data.pairs import Pairs
from psnn.data.recording import Recording, default_names, provenance_of, samples_of
from psnn.inference import outlier_detection, pipeline, screening
from psnn.inference.fitted import Fitted
from psnn.symbolic.finding import better_of


def fit(
    data: Pairs | Recording, rng: np.random.Generator, damping: bool | None, progress: bool
) -> Fitted:
    """Run the default fit, give its warnings, and name its coordinates after the data's."""
    if isinstance(damping, str):
        raise ValueError(f"damping must be True, False or None, not {damping!r}.")
    samples = Samples.of_pairs(data) if isinstance(data, Pairs) else samples_of(data)
    if damping is not None or isinstance(data, Pairs):
        damping = bool(damping)
    names = data.names or default_names(samples.dim, samples.velocities)
    tracking = provenance_of(data).tracking if isinstance(data, Recording) else None
    if isinstance(data, Recording) and not tracking and (hint := screening.hint(samples, names)):
        warnings.warn(hint, DataWarning, stacklevel=3)
    fitted = pipeline.fit(samples, names, rng, damping, progress)
    if isinstance(data, Recording):
        fitted = better_of(fitted)
    if set_aside := fitted.trust.set_aside:
        warnings.warn(outlier_detection.summary(set_aside), DataWarning, stacklevel=3)
    fitted.trust.warn_of_problems(stacklevel=3)
    if isinstance(data, Recording):
        source = provenance_of(data)
        fitted = replace(fitted, inputs=source.drive_names, columns=source.columns)
    if tracking:
        fitted = replace(fitted, linkage=tracking.linkage)
    return replace(fitted, names=data.names, time_name=data.time_name)
