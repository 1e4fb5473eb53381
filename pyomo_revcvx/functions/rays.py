"""Where rays meet the zero level of a convex function."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..numerics.arrays import Floats, Mask

_LADDER = np.concatenate([[0.0], 8.0 ** np.arange(-10, 24)])[:, None]
_GRID = np.linspace(0.0, 1.0, 17)[:, None]
#: The share of a step that its chord may lose.
_STEP_ACCURACY = 1e-8


def last_inside(along: Callable[[Floats], Floats], reach: Floats, rounds: int = 9) -> Floats:
    """For each ray, a step up to which a convex function stays at or below zero.

    `along(steps)` gives the function on the rays, which the last axis counts; it is negative at
    step 0. The step is `reach` if the function never turns positive (it may be infinite), and
    otherwise just short of the root: a chord lies above a convex function, so its root is inside.
    """
    rays = np.arange(len(reach))
    steps = np.minimum(_LADDER, reach)
    low, high, below, above, crossed = _bracket(steps, along(steps), rays)
    for _ in range(rounds if crossed.any() else 0):
        steps = low + _GRID * (high - low)
        values = along(steps)
        low, high, below, above, _ = _bracket(steps, values, rays)
        # A function that is straight across this grid is as good as its chord.
        bend = np.abs(values[0] + values[-1] - 2 * values[len(values) // 2])
        if not (crossed & ~(bend * (high - low) < _STEP_ACCURACY * high * (above - below))).any():
            break
    share = np.where((above > 0) & (below < 0), below / (below - above), 0.0)
    root = low + np.nan_to_num(share) * (high - low)
    # Still rising at the ladder's top, the function may cross further out.
    return np.where(crossed, root, np.where(above > below, high, reach))


def _bracket(steps: Floats, values: Floats, rays: np.ndarray) -> tuple[np.ndarray, ...]:
    """The first pair of steps across which each ray turns positive, or else the last pair."""
    outside = ~(values[1:] <= 0)
    crossed: Mask = np.asarray(outside.any(axis=0))
    first = np.where(crossed, outside.argmax(axis=0), len(outside) - 1)
    after = first + 1
    return steps[first, rays], steps[after, rays], values[first, rays], values[after, rays], crossed
