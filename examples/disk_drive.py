"""A disk-drive arm with uncertain resonances, under a sampled PID controller."""

import numpy as np

import batchlti as bl

DRIVES = 500
DT = 1 / 50_000
rng = np.random.default_rng(0)


def resonance(hertz, damping):
    """A mode whose frequency is known to 8%, and its damping to 30%."""
    w = 2 * np.pi * hertz * rng.lognormal(0, 0.08, DRIVES)
    zeta = damping * rng.lognormal(0, 0.3, DRIVES)
    return bl.tf(bl.vector([w**2]), bl.vector([1, 2 * zeta * w, w**2]))


# From the commanded acceleration to the position of the head, in tracks.
arms = bl.c2d(bl.ss(bl.tf(1, [1, 0, 0]) * resonance(5000, 0.03) * resonance(9000, 0.02)), DT)

# Three bandwidths, along an axis of their own, against every drive.
hertz = np.array([200, 600, 1000])
w = 2 * np.pi * hertz[:, None]
gains = {"kp": w**2 / 3, "ki": w**3 / 30, "kd": w, "tau": 1 / (6 * w), "dt": DT}
loops = bl.feedback(arms * bl.pid(**gains))
stable = bl.is_stable(loops)
for row, bandwidth in enumerate(hertz):
    line = f"{bandwidth} Hz: {stable[row].mean():6.1%} stable"
    if stable[row].any():
        settling = bl.step_info(loops[row][stable[row]])["SettlingTime"]
        line += f", median settling time {1e3 * np.median(settling):.1f} ms"
    print(line)

# A seek of ten tracks at the lowest bandwidth, sample by sample, with an amplifier that saturates.
controller = bl.PID(**{name: np.ravel(gain)[0] for name, gain in gains.items()}, limits=2e6)
x = np.zeros((DRIVES, arms.nstates, 1))
for _ in range(2500):
    position = (arms.C @ x)[:, 0, 0]
    x = arms.A @ x + arms.B * controller.update(position, 10)[:, None, None]
print(f"worst error 50 ms into a seek: {np.abs(position - 10).max():.1e} tracks")
