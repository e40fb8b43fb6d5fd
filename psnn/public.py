"""Where each name of the public interface lives."""

# ruff: noqa: F401

from psnn.data.checks import ConvergenceError, DataWarning, DivergenceError
from psnn.data.pairs import Pairs
from psnn.data.recording import Recording
from psnn.files.example import write_example
from psnn.files.reading import read
from psnn.fitting.recipes import fit
from psnn.inference.continuation import Forecast
from psnn.inference.modes import Mode
from psnn.inference.trust import ExtrapolationWarning
from psnn.method import systems
from psnn.method.integrators import Tableau
from psnn.method.systems import System
from psnn.models import diagnostics
from psnn.models.loading import load
from psnn.models.model import Model
from psnn.symbolic.formula import formula
from psnn.symbolic.result import Formula
