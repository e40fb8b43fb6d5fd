"""The file format of a model: a zip of NumPy arrays, one of them a JSON header. No pickle.

The header has the format's name and version, and what is needed to build an empty model. The
arrays are "state/NAME" for the model's ``state_dict``, "history/NAME" and "trust/NAME". A change
to any of these needs a new version, and ``load`` must go on reading the old ones.

Version 2 added to the header "velocities", "columns" and the sentences of "trust", and to the
arrays "test/NAME" and "trust/disturbance", "trust/widening" and "trust/horizon".
Each has a default for version 1.
Version 3 added "trust/waves": the draws have more features than the model itself. It also added a
drive: its names to the header, and its gains, their draws and "trust/time" to the arrays.
"""

import json
import os
from typing import Any

import numpy as np
import torch

from psnn.atomic import replacing
from psnn.data.checks import as_array
from psnn.method import integrators
from psnn.method.activations import PAU, LearnedPade, Pade, ReLU, Taylor
from psnn.method.networks import SeparableNetwork

FORMAT, VERSION = "psnn-model", 3
#: The fields of a ``Trust`` that hold sentences, and so go into the header.
SENTENCES = ("notes", "set_aside", "problems")
#: The arrays of a ``Trust`` that have another name in the file format.
_NAMES_IN_FILE = {"features": "waves", "process_noise": "disturbance"}


def _describe(network: Any) -> dict[str, Any]:
    if type(network) is SeparableNetwork:
        return {"kinetic": _describe(network.kinetic), "potential": _describe(network.potential)}
    activation = getattr(network, "activation", network)
    if type(activation) not in (Pade, LearnedPade, PAU, Taylor, ReLU):
        raise ValueError(
            f"The model has a {type(activation).__name__} of your own, and a file holds no code. "
            "Keep model.state_dict() with torch.save instead."
        )
    options = {
        k: getattr(activation, k) for k in ("denominator", "shifted") if hasattr(activation, k)
    }
    return {"activation": type(activation).__name__} | options


def _tableau(tableau: integrators.Tableau) -> Any:
    if integrators.TABLEAUX.get(tableau.name) == tableau:
        return tableau.name
    halves = (tableau.rows, tableau.position_rows)
    return [tableau.name, *(rows and [list(map(float, row)) for row in rows] for rows in halves)]


def save(model: Any, path: str | os.PathLike[str]) -> None:
    """Write a ``Model`` to a file, atomically."""
    header = {
        "format": FORMAT,
        "version": VERSION,
        "names": model.names,
        "time_name": model.time_name,
        "velocities": model.velocities,
        "columns": model.columns,
        "drive": model.drive and model.drive.names,
        "max_step": model.max_step,
        "tableau": _tableau(model.tableau),
        "network": _describe(model.network),
        "float32": next(model.parameters()).dtype == torch.float32,
    }
    arrays: dict[str, Any] = {f"state/{k}": as_array(v, k) for k, v in model.state_dict().items()}
    arrays |= {f"history/{k}": v for k, v in model.history.items()}
    if trust := model.trust:
        header["trust"] = {name: getattr(trust, name) for name in SENTENCES}
        fields = vars(trust) | vars(trust.region)
        apart = ("region", "test", *SENTENCES)
        for field, value in fields.items():
            if field not in apart and value is not None:
                arrays[f"trust/{_NAMES_IN_FILE.get(field, field)}"] = value
        arrays |= {f"test/{k}": v for k, v in trust.test._asdict().items()} if trust.test else {}
    with replacing(path) as file:
        np.savez_compressed(
            file, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays
        )
