"""A quadrotor in hover, in SI units."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import stats

import batchlti as bl

from .problem import Problem

GRAVITY = 9.81
MASS = 1.0
INERTIA = np.array([0.008, 0.008, 0.015])
ARM = 0.16  # from the centre to a rotor, along the roll and pitch axes
DRAG = 0.016  # a rotor's torque per unit of thrust

# The total thrust, and the roll, pitch and yaw torques, of each rotor's thrust in an X frame.
MIXER = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [-1, 1, 1, -1], [1, -1, 1, -1]])
MIXER = MIXER * np.array([[1], [ARM], [ARM], [DRAG]])


def build(mass: Any, inertia: Any, motor_gain: Any) -> bl.StateSpace:
    """States: position, attitude and the rates of both. Inputs: the four thrust commands."""
    A = np.zeros((12, 12))
    A[:6, 6:] = np.eye(6)
    A[6, 4], A[7, 3] = GRAVITY, -GRAVITY
    resistance = bl.vector([mass, *inertia.T])
    B = np.zeros((*np.shape(mass), 12, 4))
    B[..., 8:, :] = MIXER / resistance[..., :, None] * motor_gain[..., None, :]
    return bl.ss(A, B, np.eye(3, 12))


def quadrotor() -> Problem:
    Q, R = bl.bryson(np.repeat([0.1, 0.2, 0.5, 1.0], 3), np.full(4, 1.0))
    return Problem(
        name="quadrotor in hover",
        uncertainty="log-normal mass (25%), inertias (30%) and motor gains (10%)",
        parameters={
            "mass": stats.lognorm(0.25, scale=MASS),
            "inertia": stats.lognorm(0.3, scale=INERTIA),
            "motor_gain": stats.lognorm(0.1, scale=np.ones(4)),
        },
        build=build,
        nominal=build(MASS, INERTIA, np.ones(4)),
        dt=0.04,
        Q=Q,
        R=R,
        x0=np.array([0.3, -0.2, 0.5, 0, 0, 0.3, 0, 0, 0, 0, 0, 0]),
        outputs=["x (m)", "y (m)", "z (m)"],
    )
