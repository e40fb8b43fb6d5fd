"""The function ``psnn.fit``, which chooses between the default fit and the paper's method."""

from psnn.fitting import settings as settings
