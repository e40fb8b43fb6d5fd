import numpy as np
import torch
from helpers import states
from psnn.diagnostics import field_error

from psnn.paper.baselines.gaussian_process import GaussianProcess


def test_it_learns_the_pendulum_with_a_hamiltonian_field(pendulum):
    model, t = GaussianProcess.fit(pendulum.sample(25)), np.linspace(0, 10, 5)
    assert field_error(model, pendulum, states(50)) < 1e-4
    np.testing.assert_allclose(model.simulate([0, 1], t), pendulum.simulate([0, 1], t), atol=1e-3)
    jacobian = torch.autograd.functional.jacobian(model.vector_field, torch.tensor(states(1)[0]))
    assert abs(jacobian.trace()) < 1e-7
