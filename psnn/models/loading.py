"""Read a saved model of any version. ``saving`` describes the format."""

import json
import os
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import torch

from psnn.data.checks import Array, as_array
from psnn.dynamics.region import Region
from psnn.inference.trust import HeldOutForecast, Trust
from psnn.method import integrators
from psnn.method.activations import PAU, LearnedPade, Pade, ReLU, Taylor
from psnn.method.networks import GradientNetwork, SeparableNetwork
from psnn.models import shapes
from psnn.models.forces import Coupling, FrictionModule
from psnn.models.lagrangian import LagrangianModel
from psnn.models.model import Model
from psnn.models.saving import FORMAT, SENTENCES, VERSION
from psnn.terms.friction import Friction
from psnn.terms.pade import DENOMINATOR

_LARGEST, _HIGHEST_DEGREE = 10**9, 64
Arrays = dict[str, Array]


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


def _trust(sentences: dict[str, Any], arrays: Arrays, test: Arrays) -> Trust:
    notes, set_aside, problems = (tuple(map(str, sentences.get(name, ()))) for name in SENTENCES)
    return Trust(
        held_out_error=float(arrays["held_out_error"]),
        noise=arrays["noise"],
        region=Region(arrays["box"], arrays["points"], arrays["scale"], float(arrays["reach"])),
        draws=arrays["draws"],
        friction_draws=arrays["friction_draws"],
        features=arrays["waves"],
        drive_draws=arrays.get("drive_draws"),
        time=float(arrays["time"]) if "time" in arrays else None,
        process_noise=arrays.get("disturbance"),
        widening=float(arrays.get("widening", 1)),
        horizon=float(arrays["horizon"]) if "horizon" in arrays else None,
        test=HeldOutForecast(**test) if test else None,
        notes=notes,
        set_aside=set_aside,
        problems=problems,
    )


def _assemble(header: dict[str, Any], arrays: Arrays) -> Model:
    if "trust/draws" in arrays and "trust/waves" not in arrays:
        # Before version 3, the draws had the model's own features.
        weights, shifts = arrays["state/network.weights"], arrays["state/network.shifts"]
        arrays["trust/waves"] = np.hstack([weights[:, 0], shifts])
    dim = sum(len(array) for name, array in arrays.items() if name.endswith(".bias"))
    denominator = tuple(header["network"].get("denominator", ()))
    shapes.check(arrays, dim, "trust/draws" in arrays and denominator == DENOMINATOR)
    state, history, trust, test = (
        {k.removeprefix(folder): v for k, v in arrays.items() if k.startswith(folder)}
        for folder in ("state/", "history/", "trust/", "test/")
    )
    state, method = {k: as_array(v, k) for k, v in state.items()}, header["tableau"]
    tableau = integrators.get(method) if isinstance(method, str) else integrators.Tableau(*method)
    friction = None
    if "friction.strengths" in state:
        friction = FrictionModule(
            Friction(state["friction.directions"], state["friction.strengths"])
        )
    kind = LagrangianModel if header.get("velocities") else Model
    model = kind(
        _network(header["network"], state, "network."), header["max_step"], tableau, friction
    )
    if header.get("drive"):
        model.drive = Coupling(state["drive.gains"], list(map(str, header["drive"])))
        if model.drive.gains.shape != (2 * len(model.drive.names), model.dim // 2):
            raise ValueError("its drive does not match its dimension")
    model.load_state_dict({k: torch.from_numpy(v) for k, v in state.items()})
    # An evaluation fails if the header contradicts the arrays.
    model.vector_field(np.zeros(model.dim) + model.network.centre.numpy())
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
