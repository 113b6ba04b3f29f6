"""Finite-horizon against stationary LQ, for a mass that must be at rest at a deadline."""

import numpy as np
from scipy.integrate import simpson

import batchlti as bl

mass = bl.ss([[0, 1], [0, 0]], [0, 1])
Q, R, terminal = np.diag([1.0, 0.0]), 1.0, 50 * np.eye(2)
x0 = np.array([1.0, 0.0])
stationary = bl.lqr(mass, Q, R)


def cost(K, t):
    """What a constant or scheduled gain costs over the times t, by simulation."""
    x = bl.simulate(mass, t=t, x0=x0, gain=K).y
    u = -(K @ x[..., None])[:, 0, 0]
    return simpson((x @ Q * x).sum(-1) + R * u**2, x=t) + x[-1] @ terminal @ x[-1]


print("horizon   least cost   scheduled gain   stationary gain")
rows = []
for horizon in (1, 2, 4, 8):
    t = np.linspace(0, horizon, 4001)
    K, X = bl.lqr_finite(mass, Q, R, t, terminal)
    rows.append((horizon, x0 @ X[0] @ x0, cost(K, t), cost(stationary.K, t)))
    print("{:7} {:12.4f} {:16.4f} {:17.4f}".format(*rows[-1]))
print(f"without a deadline: {bl.lq_cost(mass, stationary.K, Q, R, x0):.4f}")
