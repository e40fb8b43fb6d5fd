"""The one entry point to fitting."""

from typing import Any

from psnn.arrays import Array
from psnn.data.checks import choose, generator
from psnn.data.drive import Spans
from psnn.data.pairs import Pairs
from psnn.data.recording import Recording, provenance_of
from psnn.data.trajectories import wrapped_around
from psnn.fitting import default
from psnn.fitting.adam import train
from psnn.method.settings import PAPER, RELEASED, build_network
from psnn.models.facade import TermModel
from psnn.models.model import Model

RECIPES = {"auto": None, "paper": PAPER, "released": RELEASED}


def fit(
    pairs: Pairs | Recording,
    recipe: str = "auto",
    *,
    seed: int = 0,
    damping: bool | None = None,
    test: Pairs | None = None,
    progress: bool = True,
    **settings: Any,
) -> Model:
    """Learn a Hamiltonian from a recording, or from pairs of states.

    Parameters
    ----------
    pairs : Recording or Pairs
        The data to fit. From a recording of positions or velocities, the
        recipe "auto" also learns the masses, and the model's state is (v, q).
    recipe : str
        The method. "auto" is the default fit, which is based on Bayesian regression and takes no
        settings. "paper" is the paper's Algorithm 1 as written, and "released" is the same
        algorithm with the settings of its authors' public code.
    seed : int
        The seed for all the random choices in the fit.
    damping : bool, optional
        Whether to learn viscous, dry and quadratic friction, against each velocity and each
        difference of two velocities. This requires the recipe "auto". By default, the evidence
        decides for a recording, and no friction is learned from pairs.
    test : Pairs, optional
        Pairs whose loss is kept in ``model.history``. They do not influence the fit.
    progress : bool
        Whether to show progress on standard error.
    **settings
        For "paper" and "released", any of the :class:`~psnn.fitting.settings.Settings`.

    Returns
    -------
    Model

    Warns
    -----
    DataWarning
        If the recipe "auto" excludes outliers or impulses, or fails its test on held-out data. The
        warning names the cause if a test finds one, and ``model.notes`` keeps it.

    Examples
    --------
    >>> import psnn
    >>> pendulum = psnn.systems.get("pendulum")
    >>> model = psnn.fit(pendulum.sample(15, seed=0))
    >>> model.vector_field([0.5, 1.0]).round(3)  # (-sin q, p)
    array([-0.841,  0.5  ])
    """
    if not isinstance(pairs, Pairs | Recording):
        raise TypeError(
            "pairs must be psnn.Pairs(y0, y1, dt), or a Recording from psnn.read or "
            f"psnn.Recording.of, not {type(pairs).__name__}."
        )
    if not isinstance(test, Pairs | None):
        raise TypeError(f"test must be psnn.Pairs(y0, y1, dt), not {type(test).__name__}.")
    dim = pairs.dim if isinstance(pairs, Pairs) else len(pairs.names)
    if test is not None and test.dim != dim:
        raise ValueError(f"test has dimension {test.dim}, but pairs has {dim}.")
    if test is not None and isinstance(pairs, Recording) and provenance_of(pairs).drive_names:
        raise ValueError("Pairs cannot hold a drive, so they cannot test a driven model.")
    if test is not None and isinstance(pairs, Recording) and provenance_of(pairs).bodies:
        raise ValueError(
            "A fit to bodies tests itself on their last third, and takes no test pairs."
        )
    defaults, rng = choose(RECIPES, recipe, "recipe"), generator(seed)
    if defaults is None:
        if settings:
            raise ValueError(
                f'recipe="auto" takes no settings, but got {", ".join(settings)}. '
                'Those of the paper\'s method go with recipe="paper".'
            )
        model: Model = TermModel(default.fit(pairs, rng, damping, progress))
        if test is not None:
            model.history["test"] = _loss(model, test)
    elif damping:
        raise ValueError(f'recipe="{recipe}" learns no friction; damping=True needs recipe="auto".')
    else:
        chosen, data = (
            defaults.changed(**settings),
            pairs if isinstance(pairs, Pairs) else pairs.pairs(),
        )
        model = train(build_network(chosen, dim, rng), data, test, chosen, rng, progress)
    model.names, model.time_name = pairs.names, pairs.time_name
    if isinstance(pairs, Recording):
        model.columns = provenance_of(pairs).columns
    return model


def _loss(model: Model, pairs: Pairs) -> Array:
    """Return the paper's loss, as an array of one number. Whole turns of an angle do not count."""
    fitted = model.fitted("A test")
    flow, dynamics, centre = fitted.flow, fitted.dynamics, fitted.dynamics.centre
    ends = flow.ends((pairs.y0 - centre) / flow.scale, Spans(pairs.dt)) * flow.scale + centre
    residuals = wrapped_around(ends, pairs.y1, dynamics.periods) - pairs.y1
    return (residuals**2).sum(1).mean(keepdims=True)
