"""As with os.path, ``import psnn.systems`` gives a module that lives elsewhere."""

import sys

from psnn.method import systems
from psnn.method.systems import *  # noqa: F403

sys.modules[__name__] = systems
