"""The recipe "auto" for pairs or a recording. It needs no torch, so the command line uses it."""

import warnings
from dataclasses import replace

import numpy as np

from psnn.checks import DataWarning
from psnn.lab.bodies import fitting
from psnn.lab.fit import free_motion, outliers, pipeline
from psnn.lab.fit.fitted import Fitted
from psnn.lab.formula.comparison import better_of
from psnn.lab.recordings import pivots
from psnn.lab.recordings.censoring import without_clipped
from psnn.lab.recordings.recording import Recording, provenance_of, samples_of
from psnn.lab.recordings.samples import Samples
from psnn.method.pairs import Pairs, default_names


def _of_recording(
    recording: Recording, rng: np.random.Generator, damping: bool | None, progress: bool
) -> Fitted:
    samples, source = samples_of(recording), provenance_of(recording)
    names = recording.names or default_names(samples.dim, samples.velocities)
    if source.bodies:
        if damping:
            raise ValueError("A pair law conserves energy, so bodies cannot have damping=True.")
        pipeline.check_sizes(samples, names)
        return fitting.fit(samples, source.bodies, rng, progress)
    names = samples.sensor.renamed(names, source.inertial_names)
    pipeline.check_samples(samples, names)
    if not source.tracking and (hint := pipeline.marker_hint(samples, names)):
        warnings.warn(hint, DataWarning, stacklevel=4)

    def flexible_model(some: Samples) -> Fitted:
        pipeline.check_samples(some, names)
        return pipeline.fit(some, names, rng, damping, progress)

    samples, clipped = without_clipped(samples, names)
    flexible = free_motion.without_hands(samples, flexible_model, keep_start=bool(source.opening))
    fitted = replace(better_of(flexible).with_set_aside(clipped), inputs=source.drive_names)
    if not (tracking := source.tracking):
        return fitted
    angle_stds, doubts = pivots.assess(tracking)
    trust = replace(fitted.trust, notes=(*fitted.trust.notes, *doubts))
    linkage = replace(tracking.linkage, angle_stds=angle_stds)
    return replace(fitted, trust=trust, linkage=linkage)


def fit(
    data: Pairs | Recording, rng: np.random.Generator, damping: bool | None, progress: bool
) -> Fitted:
    """Run the default fit, give its warnings, and name its coordinates after the data's."""
    if isinstance(damping, str):
        raise ValueError(f"damping must be True, False or None, not {damping!r}.")
    if isinstance(data, Recording):
        fitted = _of_recording(data, rng, None if damping is None else bool(damping), progress)
        source = provenance_of(data)
        fitted = replace(fitted, columns=source.columns, opening=source.opening)
    else:
        names = data.names or default_names(data.dim, velocities=False)
        samples = Samples.of_pairs(data)
        pipeline.check_samples(samples, names)
        fitted = pipeline.fit(samples, names, rng, bool(damping), progress)
    if set_aside := fitted.trust.set_aside:
        warnings.warn(outliers.summary(set_aside), DataWarning, stacklevel=3)
    for caveat in fitted.trust.caveats:
        warnings.warn(str(caveat), DataWarning, stacklevel=3)
    fitted.trust.warn_of_problems(stacklevel=3)
    return replace(fitted, names=data.names, time_name=data.time_name)
