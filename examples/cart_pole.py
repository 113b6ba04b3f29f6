"""A cart-pole, from its nonlinear equations to an observer-based controller."""

import numpy as np

import batchlti as bl

DT = 0.01


def dynamics(x, u, cart=1.0, pole=0.2, length=0.5, gravity=9.81):
    """The state is the position, the angle from upright and their rates; u is the force."""
    angle, speed, spin = x[..., 1], x[..., 2], x[..., 3]
    sin, cos = np.sin(angle), np.cos(angle)
    push = (u[..., 0] + pole * sin * (length * spin**2 - gravity * cos)) / (cart + pole * sin**2)
    return bl.vector([speed, spin, push, (gravity * sin - push * cos) / length])


def sensors(x, u, **_):
    return x[..., :2]


def advance(x, u):
    """One sample of the nonlinear plant, by the midpoint rule."""
    return x + DT * dynamics(x + DT / 2 * dynamics(x, u), u)


upright = bl.equilibrium(dynamics, [0, 0.1, 0, 0], [0], fixed_states=[0], fixed_inputs=[0])
plant = bl.c2d(bl.linearize(dynamics, *upright, sensors), DT)
print("open loop stable:", bl.is_stable(plant))

K = bl.dlqr(plant, *bl.bryson([0.5, 0.2, 1, 1], [10])).K
L = bl.place_observer(plant, np.exp(DT * np.array([-20, -22, -24, -26])), form="current")
controller = bl.observer_controller(plant, K, L, form="current")

# The controller against the nonlinear plant, from three tilts at once.
x = bl.vector([0, np.radians([2, 5, 10]), 0, 0])
memory = np.zeros_like(x)
for _ in range(800):
    y = sensors(x, None)
    u = memory @ controller.C.T + y @ controller.D.T
    memory = memory @ controller.A.T + y @ controller.B.T
    x = advance(x, u)
print(f"largest tilt after 8 s: {np.degrees(np.abs(x[:, 1]).max()):.1e} degrees")

# The same controller on poles of other lengths.
lengths = np.linspace(0.1, 1.5, 141)
others = bl.c2d(bl.linearize(dynamics, *upright, sensors, {"length": lengths}), DT)
balanced = lengths[bl.is_stable(bl.feedback(others, controller, sign=+1))]
print(f"balances poles from {balanced.min():.2f} m to {balanced.max():.2f} m")
