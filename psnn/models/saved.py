"""The file format of a model: a zip of NumPy arrays, one of them a JSON header. No pickle.

The header has the format's name and version, and what is needed to build an empty model. The
arrays are "state/NAME" for the model's ``state_dict``, "history/NAME" and "trust/NAME". A change
to any of these needs a new version, and ``load`` must go on reading the old ones.

Version 2 added to the header "velocities", "columns" and the sentences of "trust", and to the
arrays "test/NAME" and the disturbance, widening and horizon. Each has a default for version 1.
Version 3 added "trust/waves": the draws have more waves than the model itself. It also added a
drive: its names to the header, and its gains, their draws and "trust/time" to the arrays.
"""

import json
import os
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import torch

from psnn.atomic import replacing
from psnn.data.checks import Array, as_array
from psnn.data.drive import Coupling
from psnn.inference.trust import HeldOutForecast, Region, Trust
from psnn.method import integrators
from psnn.method.activations import PAU, LearnedPade, Pade, ReLU, Taylor
from psnn.method.networks import GradientNetwork, SeparableNetwork
from psnn.models.forces import Friction
from psnn.models.lagrangian import LagrangianModel
from psnn.models.model import Model

FORMAT, VERSION = "psnn-model", 3
_LARGEST, _HIGHEST_DEGREE = 10**9, 64
_SENTENCES = ("notes", "set_aside", "problems")
Arrays = dict[str, Array]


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


def _network(description: dict[str, Any], state: Arrays, prefix: str) -> Any:
    if "kinetic" in description:
        return SeparableNetwork(
            *(_network(description[k], state, f"{prefix}{k}.") for k in ("kinetic", "potential"))
        )
    weights, bias = state[f"{prefix}weights"], state[f"{prefix}bias"]
    terms, numerators = len(weights), state.get(f"{prefix}activation.numerators", np.ones((1, 1)))
    degree, denominator = numerators.shape[1] - 1, description.get("denominator", ())
    if max(degree, len(denominator)) > _HIGHEST_DEGREE:
        raise ValueError(f"its activation has a degree above {_HIGHEST_DEGREE}")
    activation = {
        "Pade": lambda: Pade(terms, degree, denominator),
        "LearnedPade": lambda: LearnedPade(terms, degree, np.random.default_rng(0)),
        "PAU": lambda: PAU(terms),
        "Taylor": lambda: Taylor(terms, bool(description["shifted"])),
        "ReLU": ReLU,
    }[description["activation"]]()
    shifts, centre, periods = (state.get(prefix + k) for k in ("shifts", "centre", "periods"))
    return GradientNetwork(weights, bias, activation, shifts, centre, periods)


def _tableau(tableau: integrators.Tableau) -> Any:
    if integrators.TABLEAUX.get(tableau.name) == tableau:
        return tableau.name
    halves = (tableau.rows, tableau.position_rows)
    return [tableau.name, *(rows and [list(map(float, row)) for row in rows] for rows in halves)]


def save(model: Model, path: str | os.PathLike[str]) -> None:
    """Write a model, atomically."""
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
        header["trust"] = {name: getattr(trust, name) for name in _SENTENCES}
        fields = vars(trust) | vars(trust.region)
        apart = ("region", "test", *_SENTENCES)
        arrays |= {f"trust/{k}": v for k, v in fields.items() if k not in apart and v is not None}
        arrays |= {f"test/{k}": v for k, v in trust.test._asdict().items()} if trust.test else {}
    with replacing(path) as file:
        np.savez_compressed(
            file, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays
        )


def _trust(sentences: dict[str, Any], arrays: Arrays, test: Arrays) -> Trust:
    notes, set_aside, problems = (tuple(map(str, sentences.get(name, ()))) for name in _SENTENCES)
    return Trust(
        held_out_error=float(arrays["held_out_error"]),
        noise=arrays["noise"],
        region=Region(arrays["box"], arrays["points"], arrays["scale"], float(arrays["reach"])),
        draws=arrays["draws"],
        friction_draws=arrays["friction_draws"],
        waves=arrays.get("waves"),
        drive_draws=arrays.get("drive_draws"),
        time=float(arrays["time"]) if "time" in arrays else None,
        disturbance=arrays.get("disturbance"),
        widening=float(arrays.get("widening", 1)),
        horizon=float(arrays["horizon"]) if "horizon" in arrays else None,
        test=HeldOutForecast(**test) if test else None,
        notes=notes,
        set_aside=set_aside,
        problems=problems,
    )


def _assemble(header: dict[str, Any], arrays: Arrays) -> Model:
    state, history, trust, test = (
        {k.removeprefix(folder): v for k, v in arrays.items() if k.startswith(folder)}
        for folder in ("state/", "history/", "trust/", "test/")
    )
    state, method = {k: as_array(v, k) for k, v in state.items()}, header["tableau"]
    tableau = integrators.get(method) if isinstance(method, str) else integrators.Tableau(*method)
    friction = None
    if "friction.strengths" in state:
        friction = Friction(state["friction.directions"], state["friction.strengths"])
    kind = LagrangianModel if header.get("velocities") else Model
    model = kind(
        _network(header["network"], state, "network."), header["max_step"], tableau, friction
    )
    if header.get("drive"):
        model.drive = Coupling(state["drive.gains"], list(map(str, header["drive"])))
        if model.drive.gains.shape != (2 * len(model.drive.names), model.dim // 2):
            raise ValueError("its drive does not match its dimension")
    model.load_state_dict({k: torch.from_numpy(v) for k, v in state.items()})
    model.vector_field(np.zeros(model.dim) + model.network.centre.numpy())  # Do the shapes agree?
    model.history, model.time_name = history, str(header["time_name"])
    model.names = header["names"] and tuple(map(str, header["names"]))
    if model.dim % 2 or len(model.names or range(model.dim)) != model.dim:
        raise ValueError("its names do not match its dimension")
    model.columns = header.get("columns") and dict(header["columns"])
    if trust:
        model.trust = _trust(header.get("trust", {}), trust, test)
    return model.float() if header["float32"] else model


def load(path: str | os.PathLike[str]) -> Model:
    """Read a model that :meth:`Model.save` wrote, in this release or an earlier one.

    The file holds numbers and names only, so loading runs no code from it.

    Raises
    ------
    ValueError
        If the file is not a model, is truncated or damaged, or comes from a newer release.
    """
    foreign = ValueError(f"{path} is not a psnn model.")
    with Path(path).open("rb") as file:
        if file.read(2) != b"PK":
            raise foreign
        file.seek(0)
        try:
            with np.load(file, allow_pickle=False) as archive:
                header = json.loads(archive["header"].tobytes()) if "header" in archive else {}
                if header.get("format") == FORMAT and header["version"] <= VERSION:
                    if sum(entry.file_size for entry in archive.zip.infolist()) > _LARGEST:
                        raise ValueError("it unpacks to more than 1 GB")
                    return _assemble(header, dict(archive))
        except (
            zipfile.BadZipFile, zlib.error, EOFError, OSError, MemoryError, ArithmeticError,
            AttributeError, LookupError, RuntimeError, TypeError, ValueError,
        ) as error:  # fmt: skip
            raise ValueError(f"{path} is cut or damaged: {error}") from None
    if header.get("format") != FORMAT:
        raise foreign
    raise ValueError(
        f"{path} has format version {header['version']}, and this release reads up to {VERSION}. "
        "Upgrade psnn to open it."
    )
