"""Seeded metabolic networks whose reactions a leader switches off, and their enumeration."""

import itertools
import math
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from random_problems import dot
from scipy.optimize import linprog
from styles import new_model, pick

from pyomo_revcvx import SubModel

UPTAKE, GROWTH, PRODUCT = range(3)
STYLES = ["caps", "caps", "products", "factors"]


class Cell(NamedTuple):
    """It grows as fast as it can. The leader gains the product, less the knockouts' prices."""

    matrix: np.ndarray
    low: np.ndarray
    high: np.ndarray
    #: For each gene, the reactions that need it.
    genes: list
    prices: np.ndarray
    most: int
    least_growth: float


def random_cell(random, metabolites=5, reactions=10, genes=6, most=2):
    """Each reaction loses mass, some of it as product. Few distinct yields make many ties."""
    matrix = np.zeros((metabolites + 1, 3 + reactions))
    matrix[0, UPTAKE], matrix[-1, PRODUCT], matrix[[-2, metabolites // 2], GROWTH] = 1, -1, -1
    low, high = np.zeros(3 + reactions), np.append(10.0, np.full(2 + reactions, 40.0))
    yields = pick(random, [0.5, 0.75, 1], np.arange(50, 96) / 100)
    for j in range(3, 3 + reactions):
        made, share = 1 + j % (metabolites - 1), random.choice(yields)
        matrix[random.integers(max(0, made - 4), made), j], matrix[made, j] = -1, share
        matrix[-1, j] = pick(random, 0, 1) * round(1 - share, 2)
        low[j], high[j] = -40 * (share == 1), pick(random, 40, 40, 40, 3)
    low[GROWTH] = pick(random, 0, 0, 0.2)
    needs = [[3 + j] for j in random.permutation(reactions)[:genes].tolist()]
    needs[0] += pick(random, [], needs[1], [int(random.integers(3, 3 + reactions))])
    prices = pick(random, 0, 0, 0.1) * random.integers(-1, 4, genes)
    return Cell(matrix, low, high, needs, prices, most, pick(random, 0, 0.1, 1))


def best_gain(cell):
    best, unit = -math.inf, np.eye(len(cell.low))
    balance = {"A_eq": cell.matrix, "b_eq": np.zeros(len(cell.matrix))}
    for count in range(cell.most + 1):
        for off in map(list, itertools.combinations(range(len(cell.genes)), count)):
            bounds = np.column_stack([cell.low, cell.high])
            bounds[[j for gene in off for j in cell.genes[gene]]] = 0
            growth = linprog(-unit[GROWTH], bounds=bounds, **balance)
            if growth.success and -growth.fun >= cell.least_growth - 1e-9:
                bounds[GROWTH, 0] = -growth.fun - 1e-11
                product = -linprog(-unit[PRODUCT], bounds=bounds, **balance).fun
                best = max(best, product - cell.prices[off].sum())
    return best


def to_model(cell, random, big_m=None, style="caps"):
    """A binary means on or off. Its M is the flux's own bound, unless one is given."""
    model = new_model()
    model.gene = pyo.Var(range(len(cell.genes)), domain=pyo.Binary)
    model.flux = pyo.Var(
        range(len(cell.low)), bounds=lambda _, j: (float(cell.low[j]), float(cell.high[j]))
    )
    flux, off = list(model.flux.values()), [pick(random, b, 1 - b) for b in model.gene.values()]
    model.rows.add(sum(off) <= cell.most)
    model.rows.add(flux[GROWTH] >= cell.least_growth)
    model.goal = pyo.Objective(expr=flux[PRODUCT] - dot(cell.prices, off), sense=pyo.maximize)
    block = model.follower = SubModel(fixed=model.gene)
    block.goal = pyo.Objective(expr=flux[GROWTH], sense=pyo.maximize)
    block.rows = pyo.ConstraintList()
    actual = flux.copy()
    for is_off, reactions in zip(off, cell.genes, strict=True):
        for j in reactions:
            if style == "factors" and actual[j] is flux[j]:
                actual[j] = flux[j] * (1 - is_off)
                continue
            if style != "caps":
                block.rows.add(pick(random, 1, -3) * flux[j] * is_off == 0)
                continue
            block.rows.add(flux[j] <= (big_m or flux[j].ub) * (1 - is_off))
            if flux[j].lb:
                block.rows.add(flux[j] >= -(big_m or -flux[j].lb) * (1 - is_off))
    for row in cell.matrix[cell.matrix.any(axis=1)]:
        block.rows.add(dot(row, actual) == 0)
    return model


def knockouts(random):
    cell = random_cell(random)
    return to_model(cell, random, style=pick(random, *STYLES)), best_gain(cell)
