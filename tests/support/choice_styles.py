"""Seeded models for each spelling of a choice, with optima by enumeration. See `styles`."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity, complements
from scipy.optimize import linprog
from styles import cheapest_fill, new_model, numbers, pick, reactors


def transformed(model, name):
    if name:
        pyo.TransformationFactory(name).apply_to(model)
    return model


def plants(random):
    """A fixed charge and a concave cost, in each way of saying that a plant is built."""
    count, unit = int(random.integers(2, 7)), pick(random, 1, 1, 1e3)
    caps = [unit * cap for cap in numbers(random, 30, 90, count, 0)]
    fixed, rates = numbers(random, 5, 60, count), numbers(random, 2, 12, count)
    need, power = round(random.uniform(0.2, 0.9) * sum(caps), 1), pick(random, 0.5, 0.6, 0.8)
    spelling = pick(random, "product", "unlinked", "defined", "if", "gdp", "gdp.hull", "permit")
    model = new_model()
    size = model.size = pyo.Var(range(count), bounds=lambda _, i: (0, caps[i]))
    built = model.built = pyo.Var(range(count), domain=pyo.Binary)
    bill = model.bill = pyo.Var(range(count), bounds=(0, 100 + 12 * max(caps) ** power))
    model.permit = pyo.Var(domain=pyo.Binary)
    costs = [fixed[i] + rates[i] * size[i] ** power for i in range(count)]
    made, total = sum(size.values()), sum(bill.values())
    if spelling == "unlinked":
        made = sum(built[i] * size[i] for i in size)
    elif spelling in ("product", "defined", "permit"):
        for i in size:
            model.rows.add(size[i] <= pick(random, caps[i], 1e9) * built[i])
    if spelling in ("product", "unlinked"):
        total = sum(built[i] * costs[i] for i in size)
    elif spelling == "permit":
        total = sum(model.permit * built[i] * costs[i] for i in size)
        model.rows.add(made <= 1e6 * model.permit)
    elif spelling == "defined":
        for i in size:
            model.rows.add(bill[i] == built[i] * costs[i])
    elif spelling == "if":
        total = sum(pyo.Expr_if(size[i] > 0, costs[i], 0) for i in size)
    else:
        model.plant = Disjunction(
            range(count), rule=lambda _, i: [[bill[i] == costs[i]], [bill[i] == 0, size[i] == 0]]
        )
    model.rows.add(made >= need)
    model.goal = pyo.Objective(expr=total)
    best = cheapest_fill(caps, need, lambda i, x: x and fixed[i] + rates[i] * x**power)
    return transformed(model, spelling if spelling == "gdp.hull" else None), best


def cheapest_by_pieces(pieces, need):
    """Each site takes one of its (start, end, slope, intercept) pieces. They make `need`."""
    best = math.inf
    for chosen in itertools.product(*pieces):
        amounts = [start for start, *_ in chosen]
        for site in np.argsort([slope for _, _, slope, _ in chosen]):
            amounts[site] += min(max(need - sum(amounts), 0), chosen[site][1] - amounts[site])
        if math.isclose(sum(amounts), need, rel_tol=1e-12):
            best = min(best, sum(p[2] * x + p[3] for p, x in zip(chosen, amounts, strict=True)))
    return best


def piecewise(random):
    """`Piecewise` on curves that are neither convex nor concave."""
    count, unit = int(random.integers(2, 4)), pick(random, 1, 1e3)
    points = (unit * np.cumsum([0, *random.integers(5, 30, 4)])).tolist()
    heights = np.cumsum(random.uniform(0, 50, (count, 5)).round(1), axis=1).tolist()
    need = round(random.uniform(0.1, 0.9) * count * points[-1], 1)
    style = pick(random, "SOS2", "SOS2", "CC", "DCC", "DLOG", "LOG", "MC", "INC")
    model = new_model()
    model.x, model.cost = pyo.Var(range(count), bounds=(0, points[-1])), pyo.Var(range(count))
    model.curve = pyo.Piecewise(
        range(count),
        model.cost,
        model.x,
        pw_pts=points,
        f_rule=dict(enumerate(heights)),
        pw_constr_type=pick(random, "EQ", "LB"),
        pw_repn=style,
    )
    model.rows.add(sum(model.x.values()) == need)
    model.goal = pyo.Objective(expr=sum(model.cost.values()))
    slopes = np.diff(heights) / np.diff(points)
    pieces = [
        [(points[k], points[k + 1], s[k], h[k] - s[k] * points[k]) for k in range(4)]
        for s, h in zip(slopes, heights, strict=True)
    ]
    return model, cheapest_by_pieces(pieces, need)


def discounts(random):
    """Prices that fall for all units at two breaks, so that the cost jumps there."""
    count, unit = int(random.integers(1, 4)), pick(random, 1, 0.1, 1e3)
    breaks = (unit * np.cumsum([0, *random.integers(20, 60, 3)])).tolist()
    prices = [sorted(numbers(random, 4, 12, 3), reverse=True) for _ in range(count)]
    need = unit * (round(random.uniform(0.1, 0.9) * count * breaks[-1] / unit) + 0.37)
    spelling = pick(random, "if <", "if <=", "if >=", "tiers", "gdp")
    model = new_model()
    q = model.q = pyo.Var(range(count), bounds=(0, pick(random, breaks[-1], None)))
    model.tier, model.cost = (
        pyo.Var(q.index_set(), range(3), domain=pyo.Binary),
        pyo.Var(range(count)),
    )
    costs = []
    for i, (high, middle, low) in enumerate(prices):
        x, tier = q[i], list(model.tier[i, :])
        model.rows.add(x <= breaks[-1])
        if spelling == "if <":
            costs.append(
                pyo.Expr_if(
                    x < breaks[1], high * x, pyo.Expr_if(x < breaks[2], middle * x, low * x)
                )
            )
        elif spelling == "if <=":
            costs.append(
                x * pyo.Expr_if(x <= breaks[1], high, pyo.Expr_if(x <= breaks[2], middle, low))
            )
        elif spelling == "if >=":
            between = pyo.Expr_if(pyo.inequality(breaks[1], x, breaks[2]), middle * x, high * x)
            costs.append(pyo.Expr_if(3 * x >= 3 * breaks[2], low * x, between))
        elif spelling == "tiers":
            model.rows.add(sum(tier) == 1)
            model.rows.add(x >= sum(b * t for b, t in zip(breaks, tier, strict=False)))
            costs.append(x * sum(p * t for p, t in zip(prices[i], tier, strict=True)))
        else:
            ways = [[x >= breaks[k], model.cost[i] == prices[i][k] * x] for k in range(3)]
            model.add_component(f"price_{i}", Disjunction(expr=ways))
            costs.append(model.cost[i])
    model.rows.add(sum(q.values()) == need)
    model.goal = pyo.Objective(expr=sum(costs))
    pieces = [[(breaks[k], breaks[k + 1], own[k], 0) for k in range(3)] for own in prices]
    return model, cheapest_by_pieces(pieces, need)


class Polytope:
    """A bounded region and a linear goal, to which choices add rows `a @ x <= b`."""

    def __init__(self, random, size):
        self.random, self.model = random, new_model()
        self.cost, self.top = random.integers(-5, 6, size), pick(random, 10, 10, 1e4)
        self.least, as_rows = pick(random, 0, -self.top), random.random() < 0.4
        bounds = (None, None) if as_rows else (self.least, self.top)
        self.model.x = pyo.Var(range(size), bounds=bounds)
        for x in self.model.x.values() if as_rows else ():
            self.model.rows.add((self.least, x, self.top))

    def side(self):
        row = self.random.integers(-3, 4, len(self.cost))
        row[self.random.integers(len(row))] = pick(self.random, -2, 1, 3)
        return row, float(row @ self.random.uniform(self.least, self.top, len(row)).round(1))

    def form(self, row):
        return sum(int(a) * x for a, x in zip(row, self.model.x.values(), strict=True) if a)

    def least_cost(self, sides):
        matrix = [row for row, _ in sides] or None
        found = linprog(
            self.cost, matrix, [b for _, b in sides] or None, bounds=(self.least, self.top)
        )
        return found.fun if found.success else math.inf

    def finished(self, best, extra=0):
        self.model.goal = pyo.Objective(expr=self.form(self.cost) + extra + 0 * self.model.x[0])
        return self.model, best


def random_logic(random, flags, depth):
    """A Pyomo proposition over `flags`, and the same as a Python function of their values."""
    if not depth:
        index = random.integers(len(flags))
        return flags[index], lambda values: values[index]
    (p, f), (q, g), (r, h) = (random_logic(random, flags, random.integers(depth)) for _ in range(3))
    return pick(
        random,
        (~p, lambda v: not f(v)),
        (pyo.lor(p, q, r), lambda v: f(v) or g(v) or h(v)),
        (pyo.land(p, q), lambda v: f(v) and g(v)),
        (pyo.implies(p, q), lambda v: not f(v) or g(v)),
        (pyo.equivalent(p, q), lambda v: bool(f(v)) == bool(g(v))),
        (pyo.xor(p, q), lambda v: bool(f(v)) != bool(g(v))),
        (pyo.exactly(1, p, q, r), lambda v: f(v) + g(v) + h(v) == 1),
        (pyo.atmost(1, p, q, r), lambda v: f(v) + g(v) + h(v) <= 1),
        (pyo.atleast(2, p, q, r), lambda v: f(v) + g(v) + h(v) >= 2),
    )


def disjunctions_with_logic(random):
    """Two Disjunctions, a third nested in one of their Disjuncts, and a proposition over all."""
    region = Polytope(random, int(random.integers(2, 4)))
    model, disjuncts, demands = region.model, [], []
    groups = [(range(2), None), (range(2, 5), None), (range(5, 7), int(random.integers(5)))]
    exclusive = random.random(3) < 0.7
    for number, (members, parent) in enumerate(groups):
        block = model if parent is None else disjuncts[parent]
        for index in members:
            block.add_component(f"way_{index}", disjunct := Disjunct())
            disjunct.rows, sides = pyo.ConstraintList(), []
            for _ in range(random.integers(1, 3)):
                (row, level), equal = region.side(), random.random() < 0.25
                disjunct.rows.add(region.form(row) == level if equal else region.form(row) <= level)
                sides += [(row, level), (-row, -level)] if equal else [(row, level)]
            disjuncts.append(disjunct)
            demands.append(sides)
        choice = Disjunction(expr=[disjuncts[i] for i in members], xor=bool(exclusive[number]))
        block.add_component(f"choice_{number}", choice)
    model.flag = pyo.BooleanVar()
    flags = [*(disjunct.indicator_var for disjunct in disjuncts), model.flag]
    proposition, holds = random_logic(random, flags, int(random.integers(1, 4)))
    model.rule = pyo.LogicalConstraint(expr=proposition)
    charges = (region.top * random.uniform(0, 1, 7)).round(1).tolist()

    def allowed(values):
        for (members, parent), xor in zip(groups, exclusive, strict=True):
            count, live = sum(values[i] for i in members), parent is None or values[parent]
            if live and (not count or (count > 1 and xor)):
                return False
        return holds(values)

    best = math.inf
    for values in filter(allowed, itertools.product((False, True), repeat=8)):
        holding = [*values[:5], *(on and values[groups[2][1]] for on in values[5:7])]
        sides = [side for own, on in zip(demands, holding, strict=True) if on for side in own]
        best = min(best, region.least_cost(sides) + np.dot(charges, values[:7]))
    charged = sum(c * d.binary_indicator_var for c, d in zip(charges, disjuncts, strict=True))
    return region.finished(best, charged)


def ordered_sets(random):
    size, level = int(random.integers(3, 7)), pick(random, 1, 2, 2, 3)
    region = Polytope(random, size)
    model, order = region.model, random.permutation(size)
    sides = [region.side() for _ in range(2)]
    if random.random() < 0.5:
        sides.append((np.ones(size), region.top * random.uniform(0.5, 2)))
    for row, side in sides:
        model.rows.add(region.form(row) <= side)
    weights = {int(member): place + 1 for place, member in enumerate(order)}
    model.chosen = pyo.SOSConstraint(var=model.x, weights=weights, sos=level)
    best = math.inf
    for start in range(size - level + 1):
        zeros = np.eye(size)[np.delete(order, range(start, start + level))]
        best = min(best, region.least_cost(sides + [(row, 0) for row in (*zeros, *-zeros)]))
    return region.finished(best)


def complementary_pairs(random):
    region = Polytope(random, int(random.integers(2, 5)))
    model, cases = region.model, []
    for number in range(random.integers(1, 4)):
        (a, b), (c, d) = region.side(), region.side()
        first, second = region.form(a), region.form(c)
        if random.random() < 0.7:
            pair = complements(first >= b, pick(random, second >= d, -second <= -d))
            both = [(-a, -b), (-c, -d)]
            cases.append([[*both, (a, b)], [*both, (c, d)]])
        else:
            top = b + region.top
            pair = complements(pyo.inequality(b, first, top), second - d)
            at_ends = [[(a, b), (-a, -b), (-c, -d)], [(a, top), (-a, -top), (c, d)]]
            cases.append([*at_ends, [(-a, -b), (a, top), (c, d), (-c, -d)]])
        model.add_component(f"pair_{number}", Complementarity(expr=pair))
    best = min(
        region.least_cost([side for case in chosen for side in case])
        for chosen in itertools.product(*cases)
    )
    how = pick(random, None, None, "mpec.standard_form", "mpec.nl", "mpec.simple_disjunction")
    return transformed(region.finished(best)[0], how), best


def binaries_times_terms(random):
    """Products of binaries with each other and with convex and concave terms of either sign."""
    count, top = int(random.integers(2, 5)), pick(random, 3, 3, 20)
    curves = [
        lambda x, lib: x,
        lambda x, lib: (x - 1) ** 2,
        lambda x, lib: lib.sqrt(x),
        lambda x, lib: lib.log(1 + x),
        lambda x, lib: lib.exp(-x),
        lambda x, lib: 1 / (x + 0.5),
    ]
    model = new_model()
    model.y, model.x = pyo.Var(range(count), domain=pyo.Binary), pyo.Var(range(3), bounds=(0, top))
    addends = [
        (
            round(random.normal() * 5, 1),
            {int(i): pick(random, 1, 1, 0) for i in random.choice(count, random.integers(1, 4))},
            int(random.integers(3)),
            pick(random, *curves),
        )
        for _ in range(random.integers(3, 8))
    ]
    slopes = numbers(random, -2, 2, 3)
    model.goal = pyo.Objective(
        expr=pyo.sum_product(slopes, model.x)
        + sum(
            weight
            * math.prod(model.y[i] if on else 1 - model.y[i] for i, on in when.items())
            * curve(model.x[j], pyo)
            for weight, when, j, curve in addends
        )
    )
    grid, best = top * np.linspace(0, 1, 20_001) ** 2, math.inf
    for y in itertools.product((0, 1), repeat=count):
        totals = np.outer(slopes, grid)
        for weight, when, j, curve in addends:
            totals[j] += weight * curve(grid, np) * all(y[i] == on for i, on in when.items())
        best = min(best, totals.min(axis=1).sum())
    return model, best


def optional_reactors(random):
    model, best = reactors(random)
    return transformed(model, pick(random, None, "gdp.hull")), best


def cones(random):
    """The best gain less a price on the radius, for cones as squares and as kernel's classes."""
    size, top = int(random.integers(2, 7)), pick(random, 4, 100)
    gains, rotated = numbers(random, -3, 3, size), random.random() < 0.5
    prices = numbers(random, 0.1, 2, 2)
    if random.random() < 0.5:
        model = pmo.block()
        x = model.x = pmo.variable_list(pmo.variable() for _ in range(size))
        u, v = model.u, model.v = pmo.variable(lb=0, ub=top), pmo.variable(lb=0, ub=top)
        model.cone = pmo.conic.rotated_quadratic(u, v, x) if rotated else pmo.conic.quadratic(u, x)
        objective = pmo.objective
    else:
        model = new_model()
        model.x = pyo.Var(range(size))
        u, v = model.u, model.v = pyo.Var(bounds=(0, top)), pyo.Var(bounds=(0, top))
        x, objective = list(model.x.values()), lambda expr: pyo.Objective(expr=expr)
        model.rows.add(sum(each * each for each in x) <= (2 * u * v if rotated else u**2))
    gain = sum(g * each for g, each in zip(gains, x, strict=True))
    model.goal = objective(prices[0] * u + prices[1] * v - gain)
    length = math.hypot(*gains)
    if not rotated:
        return model, min(0, (prices[0] - length) * top)
    # The cost is homogeneous, so it is least at 0 or with one of u and v at its top.
    shares = [min(1, length**2 / 2 / price**2) for price in prices]
    edges = [
        prices[1 - i] + prices[i] * s - length * math.sqrt(2 * s) for i, s in enumerate(shares)
    ]
    return model, top * min(0, *edges)


FAMILIES = [
    plants,
    piecewise,
    discounts,
    disjunctions_with_logic,
    ordered_sets,
    complementary_pairs,
    binaries_times_terms,
    optional_reactors,
    cones,
]
