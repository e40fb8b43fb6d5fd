"""Learn a Hamiltonian from few observations with pseudo-symplectic neural networks.

The names below are the public interface. Everything else may change between releases.
"""

import sys

from psnn.files.example import write_example
from psnn.files.reading import read
from psnn.fitting.recipes import fit
from psnn.maths import systems
from psnn.maths.checks import ConvergenceError, DataWarning, DivergenceError
from psnn.maths.integrators import Tableau
from psnn.maths.pairs import Pairs
from psnn.maths.recording import Recording
from psnn.maths.systems import System
from psnn.models import diagnostics
from psnn.models.continuation import Forecast
from psnn.models.model import Model
from psnn.models.saved import load
from psnn.models.trust import ExtrapolationWarning

__version__ = "0.1.0"
__all__ = [
    "ConvergenceError",
    "DataWarning",
    "DivergenceError",
    "ExtrapolationWarning",
    "Forecast",
    "Model",
    "Pairs",
    "Recording",
    "System",
    "Tableau",
    "diagnostics",
    "fit",
    "load",
    "read",
    "systems",
    "write_example",
]

# As with os.path, this lets `from psnn.systems import get` work wherever the module lives.
sys.modules.update({"psnn.systems": systems, "psnn.diagnostics": diagnostics})
