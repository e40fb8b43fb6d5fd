"""A model whose state is velocities and positions."""

import torch
from torch import Tensor

from psnn.method.integrators import halves, joined
from psnn.models.model import Model


class LagrangianModel(Model):
    """What :func:`psnn.fit` returns for a recording of positions or velocities.

    The state is ``y = (v, q)``, and the network is the gradient of a Lagrangian L(v, q). Its first
    half is the momenta, which stay inside: the user sees dv/dt.
    """

    velocities = True

    def _field(self, y: Tensor) -> Tensor:
        """Solve the Euler-Lagrange equations, d/dt L_v = L_q + friction, for dv/dt."""
        v, d = halves(y)[0], self.dim // 2
        mass, mixed = halves(self.network.hessian(y)[..., :d, :])
        force = halves(self.network(y))[1] - (mixed @ v[..., None])[..., 0]
        if self.friction is not None:
            force = force + self.friction(v)
        return joined(torch.linalg.solve(mass, force[..., None])[..., 0], v)

    def _energy(self, y: Tensor) -> Tensor:
        return (halves(y)[0] * halves(self.network(y))[0]).sum(-1) - self.network.energy(y)

    def _mass(self, y: Tensor) -> Tensor:
        return self.network.hessian(y)[..., : self.dim // 2, : self.dim // 2]
