"""Brute force, which shares no code with the solver."""

import itertools

import numpy as np
from scipy.optimize import brentq, linprog


def vertices(matrix, sides):
    """Every vertex of `matrix @ x <= sides`."""
    size = matrix.shape[1]
    subsets = np.array(list(itertools.combinations(range(len(matrix)), size)))
    subsets = subsets[np.abs(np.linalg.det(matrix[subsets])) > 1e-9]
    points = np.linalg.solve(matrix[subsets], sides[subsets][..., None])[..., 0]
    points = points[(points @ matrix.T <= sides + 1e-9).all(axis=1)]
    return points[np.unique(points.round(9) + 0.0, axis=0, return_index=True)[1]]


def best_on_edges(corners, cost, gain):
    """The least cost, and its point, with `gain >= 0`, over all segments between vertices."""
    best = np.inf, None
    gains, costs = np.array([gain(corner) for corner in corners]), corners @ cost
    for good in np.flatnonzero(gains >= 0):
        if costs[good] < best[0]:
            best = costs[good], corners[good]
        for bad in np.flatnonzero((gains < 0) & (costs < min(costs[good], best[0]))):
            step = corners[good] - corners[bad]
            share = brentq(
                lambda t, start, step: min(gain(start + t * step), 1e9) if t < 1 else 1e-300,
                0,
                1,
                (corners[bad], step),
                xtol=1e-14,
                maxiter=500,
            )
            point = corners[bad] + share * step
            if point @ cost < best[0]:
                best = point @ cost, point
    return best


def bilevel_optimum(cost, leader, follower, own, follower_cost, box):
    """The best vertex at which the follower, who owns the last `own` variables, is optimal."""
    size = len(cost)
    matrix = np.vstack([leader[0], follower[0], np.eye(size), -np.eye(size)])
    sides = np.concatenate([leader[1], follower[1], box[1], -box[0]])
    for point in sorted(vertices(matrix, sides), key=lambda point: point @ cost):
        room = follower[1] - follower[0][:, :-own] @ point[:-own] + 1e-11
        answer = linprog(follower_cost, follower[0][:, -own:], room, bounds=box[:, -own:].T)
        if answer.success and point[-own:] @ follower_cost <= answer.fun + 1e-7:
            return point @ cost
    return np.inf
