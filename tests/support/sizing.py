"""A few sizes over many hours, in several spellings, with optima by enumeration."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import linprog
from styles import big_m, new_model, numbers, pick

SPELLINGS = ["objective", "cost variables", "fixed charges", "whole units", "budget"]
TOP, HOURS, LOST_LOAD = 30.0, 24, 40.0


def dispatch(random, spelling=None, firm=None):
    """Plants run in order of price. A `firm` load is never shed."""
    spelling = spelling or pick(random, *SPELLINGS)
    firm = random.random() < 0.4 and spelling != "budget" if firm is None else firm
    count, unit = 2 if spelling == "budget" else 3, pick(random, 1, 1, 1e-2, 1e4)
    load, prices = np.array(numbers(random, 4, 16, HOURS)), np.sort(numbers(random, 0, 9, count))
    shares = random.uniform(-0.2, 1.2, (count, HOURS)).clip(0, 1).round(2)
    shares[-1] = 0.9
    rates, powers = np.array(numbers(random, 40, 150, count)), numbers(random, 0.5, 0.9, count)
    charges = np.array(numbers(random, 20, 200, count)) * (spelling == "fixed charges")
    budget = float(rates.sum() * random.uniform(1.5, 4))

    def total_cost(sizes):
        served = np.minimum((sizes[:, :, None] * shares).cumsum(axis=1), load)
        made, shed = np.diff(served, axis=1, prepend=0).sum(axis=2), (load - served[:, -1]).sum(1)
        cost = made @ prices + (np.where(shed < 1e-9, 0, np.inf) if firm else LOST_LOAD * shed)
        if spelling == "budget":
            return cost
        return cost + sizes**powers @ rates + (sizes > 0) @ charges

    model = new_model()
    model.size = pyo.Var(range(count), bounds=(0, TOP * unit))
    model.made = pyo.Var(range(count), range(HOURS), domain=pyo.NonNegativeReals)
    model.shed = pyo.Var(range(HOURS), bounds=(0, 0 if firm else None))
    for t in range(HOURS):
        model.rows.add(sum(model.made[:, t]) + model.shed[t] == float(load[t]) * unit)
        for k in range(count):
            model.rows.add(model.made[k, t] <= float(shares[k, t]) * model.size[k])
    running = sum(float(prices[k]) * x for (k, _), x in model.made.items())
    running = (running + LOST_LOAD * sum(model.shed.values())) / unit
    spent = [float(rates[k]) * (x / unit) ** powers[k] for k, x in model.size.items()]
    if spelling == "budget":
        model.rows.add(sum(spent) <= budget)
        model.goal = pyo.Objective(expr=running)
        return model, _least_on_a_budget(total_cost, rates, powers, budget)
    investment = _investment(model, spelling, spent, charges.tolist(), unit, random)
    model.goal = pyo.Objective(expr=running + investment)
    grid = np.indices([11] * count).reshape(count, -1).T * TOP / 10
    return model, total_cost(grid if spelling == "whole units" else _corners(shares, load)).min()


def _investment(model, spelling, spent, charges, unit, random):
    each = range(len(spent))
    if spelling == "cost variables":
        model.spent, exact = pyo.Var(each), random.random() < 0.5
        for cost, variable in zip(spent, model.spent.values(), strict=True):
            model.rows.add(variable == cost if exact else variable >= cost)
        return sum(model.spent.values())
    if spelling == "whole units":
        model.units = pyo.Var(each, domain=pyo.NonNegativeIntegers)
        for k in each:
            model.rows.add(model.size[k] == TOP / 10 * unit * model.units[k])
    if spelling == "fixed charges":
        model.built, big = pyo.Var(each, domain=pyo.Binary), big_m(random, TOP * unit)
        for k in each:
            model.rows.add(model.size[k] <= big * model.built[k])
        return sum(spent) + sum(charges[k] * model.built[k] for k in each)
    return sum(spent)


def _corners(shares, load):
    """The running cost bends where the cheapest plants just meet an hour's load. Between those
    planes the total is concave, so it is least where three of them, or of the bounds, meet."""
    cheapest = np.tri(3)[:, None, :] * shares.T
    normals = np.vstack([cheapest.reshape(-1, 3), np.eye(3), np.eye(3)])
    sides = np.concatenate([np.tile(load, 3), np.zeros(3), np.full(3, TOP)])
    triples = np.array(list(itertools.combinations(range(len(sides)), 3)))
    triples = triples[np.abs(np.linalg.det(normals[triples])) > 1e-9]
    points = np.linalg.solve(normals[triples], sides[triples][..., None])[..., 0]
    points[np.abs(points) < 1e-9] = 0.0
    return points[((points >= 0) & (points <= TOP + 1e-9)).all(axis=1)]


def _least_on_a_budget(total_cost, rates, powers, budget):
    """More of the second plant never harms, so it gets all that the first leaves."""
    low, high = 0.0, min(TOP, (budget / rates[0]) ** (1 / powers[0]))
    for _ in range(3):
        first = np.linspace(low, high, 4001)
        left = (budget - rates[0] * first ** powers[0]).clip(0)
        costs = total_cost(np.array([first, (left / rates[1]) ** (1 / powers[1])]).T.clip(0, TOP))
        low, high = first[np.clip(costs.argmin() + np.array([-1, 1]), 0, 4000)]
    return costs.min()


def storage(random, hours=7):
    """Whole panels and batteries serve a firm load in scenarios that share nothing else. The grid
    sells little, so small plans are infeasible. Some hours' panels must run."""
    scenarios, grid_limit = pick(random, 2, 3), pick(random, 1.0, 2.5)
    sun = random.uniform(-0.4, 1, (scenarios, hours)).clip(0).round(2)
    sun[:, 0] = 0.8
    load, tariff = random.uniform(1, 4, sun.shape).round(2), numbers(random, 1, 6, hours)
    rates, must_run = numbers(random, 2, 9, 2), pick(random, 0, 0.1)
    model = new_model()
    model.units = pyo.Var(["panels", "batteries"], domain=pyo.Integers, bounds=(0, 4))
    model.flow = pyo.Var(range(scenarios), range(3), range(hours), domain=pyo.NonNegativeReals)
    panels, batteries = model.units.values()
    for s, t in np.ndindex(sun.shape):
        (made, bought, level), peak = model.flow[s, :, t], 3 * float(sun[s, t])
        before = model.flow[s, 2, (t - 1) % hours]
        model.rows.add(0.9 * before + made + bought - level == float(load[s, t]))
        model.rows.add(made <= peak * panels)
        model.rows.add(made >= must_run * peak * panels)
        model.rows.add(level <= 2 * batteries)
        bought.setub(grid_limit)
    running = sum(tariff[t] * model.flow[s, 1, t] for s, t in np.ndindex(sun.shape))
    model.goal = pyo.Objective(expr=running + rates[0] * panels**0.7 + rates[1] * batteries**0.5)
    best, same = math.inf, np.eye(hours)
    balance = np.kron(np.eye(scenarios), np.hstack([same, same, 0.9 * np.roll(same, 1, 0) - same]))
    cost = np.tile(np.concatenate([np.zeros(hours), tariff, np.zeros(hours)]), scenarios)
    for many, large in itertools.product(range(5), repeat=2):
        tops = np.stack(np.broadcast_arrays(3 * many * sun, grid_limit, 2 * large), axis=1)
        ends = np.array([(tops * [[must_run], [0], [0]]).ravel(), tops.ravel()]).T
        if (plan := linprog(cost, A_eq=balance, b_eq=load.ravel(), bounds=ends)).success:
            best = min(best, plan.fun + rates[0] * many**0.7 + rates[1] * large**0.5)
    return model, best
