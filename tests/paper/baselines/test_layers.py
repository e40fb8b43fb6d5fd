import numpy as np
import pytest
import torch
from helpers import states

from psnn.paper.baselines import dense
from psnn.paper.baselines.layers import MLP


@pytest.mark.parametrize("shape", [(1, 1, 1), (7, 3, 9), (13, 50, 24), (6, 2, 67)])
def test_product_agrees_with_numpy(shape):
    a, b = states(*shape[:2]), states(*shape[1:])
    for left in (a, np.asfortranarray(a), np.repeat(a, 2, 1)[:, ::2]):
        np.testing.assert_allclose(dense.product(left, b), a @ b, atol=1e-13)


def test_tanh_agrees_with_numpy():
    x = np.concatenate([np.linspace(-25, 25, 2001), [-1e300, 1e300]])[:, None]
    value, _ = dense.layer(x, np.ones((1, 1)), np.zeros(1))
    np.testing.assert_allclose(value, np.tanh(x), rtol=0, atol=5e-15)


@pytest.mark.parametrize("gradient", [False, True])
def test_perceptron_agrees_with_plain_torch(gradient):
    net, x = (
        MLP(4, 1, 200, np.random.default_rng(0)),
        torch.tensor(states(5, 4), requires_grad=True),
    )
    for block in net.blocks:
        block.data += 0.1
    w1, b1, w2, b2, w3, b3 = net.blocks
    expected = ((x @ w1 + b1).tanh() @ w2 + b2).tanh() @ w3 + b3
    if gradient:
        (expected,) = torch.autograd.grad(expected.sum(), x)
    torch.testing.assert_close(net.function(gradient, x)(x), expected)
    rows = x.detach().numpy()
    np.testing.assert_allclose(net.function(gradient, rows)(rows), expected.detach(), atol=1e-13)
    assert torch.autograd.gradcheck(lambda x, *_: net.function(gradient, x)(x), (x, *net.blocks))
