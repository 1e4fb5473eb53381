"""Seeded Pyomo models as modellers write them, each with an optimum found without the solver.

A family takes a random generator, and returns a model with an objective `goal`, and its optimum.
"""

import itertools
import math
from fractions import Fraction

import numpy as np
import pyomo.environ as pyo
from oracles import vertices
from pyomo.gdp import Disjunction
from scipy.optimize import brentq, linprog

from pyomo_revcvx import SubModel


def pick(random, *choices):
    return choices[random.integers(len(choices))]


def numbers(random, low, high, count, digits=2):
    return random.uniform(low, high, count).round(digits).tolist()


def new_model():
    model = pyo.ConcreteModel()
    model.rows = pyo.ConstraintList()
    return model


def big_m(random, needed):
    """From 1e2 to 1e17, and large enough to switch the row off."""
    return max(pick(random, 1, 1, 2.5, 9.99) * 10.0 ** random.integers(2, 18), math.ceil(needed))


def switched_row(random, left, right, big, on):
    """`left <= right` where each of the expressions `on` is 1, in one of the usual spellings."""
    off = len(on) - sum(on)
    spellings = [
        lambda: left <= right + big * off,
        lambda: left - right <= sum(big * (1 - each) for each in on),
        lambda: right - left >= -big * off,
        lambda: left + (sum(on) - len(on)) * big <= right,
    ]
    if big <= 1e8:  # beyond that, the modeller's own sum would lose the constant
        spellings.append(lambda: left + big * sum(on) <= right + big * len(on))
    return pick(random, *spellings)()


def cheapest_fill(caps, need, cost):
    """A concave cost is least where every site but one is empty or full."""
    best = math.inf
    for full in itertools.product((0, 1), repeat=len(caps)):
        amounts = [cap * used for cap, used in zip(caps, full, strict=True)]
        rest = need - sum(amounts)
        fills = [amounts] if rest <= 0 else []
        fills += [
            [*amounts[:site], rest, *amounts[site + 1 :]]
            for site in range(len(caps))
            if not full[site] and 0 < rest <= caps[site]
        ]
        best = min([best, *(sum(map(cost, itertools.count(), fill)) for fill in fills)])
    return best


def depot_in_a_disc(random):
    """A depot must lie in one of several discs, each with its own rent."""
    count, unit = int(random.integers(2, 6)), pick(random, 1, 1, 10, 1000)
    xs, ys, radii = (
        [unit * value for value in numbers(random, *span, count)]
        for span in ((10, 90), (10, 90), (2, 9))
    )
    rents, big = numbers(random, 0, 30 * unit, count), big_m(random, 3e4 * unit**2)
    model = new_model()
    box = pick(random, (0, 100 * unit), (0, 100 * unit), (0, None), (None, None), (-1e7, 1e7))
    model.x, model.y = pyo.Var(bounds=box), pyo.Var(bounds=box)
    model.at = pyo.Var(range(count), domain=pyo.Binary)
    model.rows.add(sum(model.at.values()) == 1)
    rooted = random.random() < 0.25
    for i in range(count):
        square = (model.x - xs[i]) ** 2 + (model.y - ys[i]) ** 2
        sides = (pyo.sqrt(square), radii[i]) if rooted else (square, radii[i] ** 2)
        model.rows.add(switched_row(random, *sides, big, [model.at[i]]))
    rent = sum(rents[i] * model.at[i] for i in range(count))
    a, b = numbers(random, -3, 3, 2)
    discs = list(zip(xs, ys, radii, strict=True))
    if random.random() < 0.6:
        model.goal = pyo.Objective(expr=a * model.x + b * model.y + rent)
        costs = [a * x + b * y - radius * math.hypot(a, b) for x, y, radius in discs]
    else:
        a, b = 30 * unit * abs(a), 30 * unit * abs(b)
        model.goal = pyo.Objective(expr=((model.x - a) ** 2 + (model.y - b) ** 2) / unit + rent)
        costs = [max(0, math.hypot(x - a, y - b) - radius) ** 2 / unit for x, y, radius in discs]
    return model, min(np.add(costs, rents))


def plants_with_switched_bills(random):
    """Each plant's bill is a fixed charge and a concave cost, if the plant is built."""
    count, unit = int(random.integers(2, 6)), pick(random, 1, 1, 100, 1e4)
    caps = [unit * cap for cap in numbers(random, 30, 90, count, 0)]
    money, power = pick(random, 1, 1e3, 1e-2), pick(random, 0.5, 0.6, 0.8)
    fixed, rates = (
        [money * value for value in numbers(random, *span, count)] for span in ((5, 60), (2, 12))
    )
    need = round(random.uniform(0.2, 0.9) * sum(caps), 1)
    big = big_m(random, 200 * money * (need**power + 1) + need)
    model, capped_by_row = new_model(), random.random() < 0.4
    model.make = pyo.Var(range(count), bounds=lambda _, i: (0, None if capped_by_row else caps[i]))
    model.bill = pyo.Var(range(count), domain=pyo.NonNegativeReals)
    model.built = pyo.Var(range(count), domain=pyo.Binary)
    for i in range(count):
        cost = fixed[i] + rates[i] * model.make[i] ** power
        model.rows.add(switched_row(random, cost, model.bill[i], big, [model.built[i]]))
        model.rows.add(model.make[i] <= pick(random, big, caps[i]) * model.built[i])
        model.rows.add(model.make[i] <= caps[i])
    model.rows.add(sum(model.make.values()) >= need)
    model.goal = pyo.Objective(expr=sum(model.bill.values()))
    return model, cheapest_fill(caps, need, lambda i, x: x and fixed[i] + rates[i] * x**power)


def reactors(random):
    """Optional units whose feed grows exponentially with their output, as Disjunctions."""
    count, top = int(random.integers(2, 5)), pick(random, 8, 10, 20, 40, 60)
    yields, fixed = numbers(random, 1, 1.8, count), numbers(random, 2, 9, count)
    need = round(random.uniform(1, 1.9) * count, 2)
    model = new_model()
    model.feed, model.out = (pyo.Var(range(count), bounds=(0, top)) for _ in range(2))
    model.pay = pyo.Var(range(count), bounds=(0, 20))
    as_log = random.random() < 0.3

    def unit(model, i):
        feed, out, pay = model.feed[i], model.out[i], model.pay[i]
        law = (
            out == yields[i] * pyo.log(1 + feed) if as_log else feed == pyo.exp(out / yields[i]) - 1
        )
        return [[law, pay == fixed[i]], [feed == 0, out == 0, pay == 0]]

    model.unit = Disjunction(range(count), rule=unit)
    model.rows.add(sum(model.out.values()) >= need)
    model.goal = pyo.Objective(expr=sum(model.feed.values()) + sum(model.pay.values()))

    def cost(units):
        """Each unit that runs has the same marginal feed."""
        own = np.array(yields)[list(units)]

        def feeds(slope):
            return np.clip(slope * own - 1, 0, top)

        def shortfall(slope):
            return need - own @ np.log1p(feeds(slope))

        if shortfall(1e3) > 0:
            return math.inf
        return feeds(brentq(shortfall, 0, 1e3)).sum() + sum(fixed[i] for i in units)

    subsets = (s for size in range(count) for s in itertools.combinations(range(count), size + 1))
    return model, min(map(cost, subsets))


def reactors_after_bigm(random):
    model, best = reactors(random)
    pyo.TransformationFactory("gdp.bigm").apply_to(model)
    return model, best


def knapsack_with_penalties(random):
    """Profits in cents, beside extra room at a price that is never worth paying."""
    count, extras = int(random.integers(4, 10)), int(pick(random, 1, 5, 60))
    unit, cents = pick(random, 1, 1, 1e5), pick(random, 1, 1, 0.01, 100)
    weights = [unit * w + pick(random, 0, 0, 1) for w in numbers(random, 20, 180, count, 0)]
    profits = [cents * profit for profit in numbers(random, 0.02, 0.1, count, 3)]
    penalty = pick(random, 1, 5) * 10.0 ** random.integers(3, 11)
    room = sum(weights[: count // 2]) - pick(random, 0, 1, 10 * unit)
    model = new_model()
    model.take = pyo.Var(range(count), domain=pyo.Binary)
    model.extra = pyo.Var(range(extras), domain=pick(random, pyo.Binary, pyo.NonNegativeReals))
    bought = sum(model.extra.values())
    if model.extra[0].is_continuous():
        penalty *= 100 * unit
    model.rows.add(pyo.sum_product(weights, model.take) <= room + 10 * unit * bought)
    profit = pyo.sum_product(profits, model.take)
    model.goal = pyo.Objective(expr=profit - penalty * bought, sense=pyo.maximize)
    takes = np.array(list(itertools.product((0, 1), repeat=count)))
    return model, (takes @ profits)[takes @ weights <= room].max()


def warehouses(random):
    """Fixed charges with a big M, rates in cents, and a penalty on what is not delivered."""
    sites, towns = int(random.integers(2, 4)), int(random.integers(2, 6))
    unit = pick(random, 1, 1, 1e3, 1e-2)
    demand = [unit * amount for amount in numbers(random, 10, 90, towns, 0)]
    caps = [sum(demand) * share for share in numbers(random, 0.55, 1.2, sites)]
    rates = random.uniform(0.01, 0.3, (sites, towns)).round(2)
    fixed = [unit * charge for charge in numbers(random, 1, 15, sites)]
    big, penalty = big_m(random, sum(demand)), 10.0 ** random.integers(2, 10)
    model = new_model()
    model.ship = pyo.Var(range(sites), range(towns), domain=pyo.NonNegativeReals)
    model.short = pyo.Var(range(towns), domain=pyo.NonNegativeReals)
    model.open = pyo.Var(range(sites), domain=pyo.Binary)
    exactly, by_site = random.random(2) < 0.5
    for j in range(towns):
        served = sum(model.ship[:, j]) + model.short[j]
        model.rows.add(served == demand[j] if exactly else served >= demand[j])
    for i in range(sites):
        model.rows.add(sum(model.ship[i, :]) <= caps[i])
        for flow in [sum(model.ship[i, :])] if by_site else model.ship[i, :]:
            model.rows.add(flow <= big * model.open[i])
    model.goal = pyo.Objective(
        expr=sum(rates[i, j] * model.ship[i, j] for i, j in model.ship)
        + pyo.sum_product(fixed, model.open)
        + penalty * sum(model.short.values())
    )

    def cost(opened):
        sending, arriving = np.kron(np.eye(sites), np.ones(towns)), np.tile(np.eye(towns), sites)
        plan = linprog(rates.ravel(), sending, np.multiply(caps, opened), arriving, demand)
        missing = sum(demand) - np.dot(caps, opened)
        # A shortfall costs far more than all the sites, so one with none is always best.
        return plan.fun + np.dot(fixed, opened) if missing <= 0 else math.inf

    return model, min(map(cost, itertools.product((0, 1), repeat=sites)))


def schedule(random):
    """Jobs with release dates on one or two machines, for the least weighted start."""
    machines = pick(random, 1, 1, 2)
    jobs, unit = int(random.integers(2, 7 - machines)), pick(random, 1, 1, 60, 3600)
    length, release = (
        [unit * value for value in numbers(random, *span, jobs, 1)] for span in ((1, 20), (0, 20))
    )
    weight = numbers(random, *pick(random, (1, 9), (5e3, 2e4), (0.01, 0.1)), jobs)
    horizon = sum(length) + max(release)
    big, latest = big_m(random, 2 * horizon), pick(random, None, None, horizon, 1e9)
    pairs = list(itertools.combinations(range(jobs), 2))
    model = new_model()
    start = model.start = pyo.Var(range(jobs), bounds=lambda _, i: (release[i], latest))
    model.first = pyo.Var(pairs, domain=pyo.Binary)
    model.on = pyo.Var(range(jobs), range(machines), domain=pyo.Binary)
    for (i, j), k in itertools.product(pairs, range(machines)):
        shared = [model.on[i, k], model.on[j, k]] if machines > 1 else []
        for a, b, ahead in ((i, j, model.first[i, j]), (j, i, 1 - model.first[i, j])):
            row = switched_row(random, start[a] + length[a], start[b], big, [ahead, *shared])
            model.rows.add(row)
    for i in range(jobs):
        model.rows.add(sum(model.on[i, :]) == 1)
    model.goal = pyo.Objective(expr=pyo.sum_product(weight, start))

    def cost(order, machine_of):
        free, total = [0.0] * machines, 0.0
        for job in order:
            begins = max(free[machine_of[job]], release[job])
            total, free[machine_of[job]] = total + weight[job] * begins, begins + length[job]
        return total

    orders = itertools.permutations(range(jobs))
    plans = itertools.product(orders, itertools.product(range(machines), repeat=jobs))
    return model, min(cost(*plan) for plan in plans)


def quadratic_budget(random):
    """Spend a budget on efforts of mixed sizes with quadratic costs, with a bonus for a cap."""
    count = int(random.integers(2, 6))
    units = 10.0 ** random.integers(-2, 5, count)
    money = 10.0 ** random.integers(-2, 7)
    weights = money * random.integers(5, 80, count) / units**2
    gains, budget = (
        random.integers(10, 90, count) / units,
        float(money * random.integers(200, 2000)),
    )
    model = new_model()
    tops = pick(random, 100 * units, [None] * count, [1e9] * count)
    model.x = pyo.Var(range(count), bounds=lambda _, i: (0, tops[i]))
    spent = sum(float(weights[i]) * model.x[i] ** 2 for i in range(count))
    model.left = pyo.Var(domain=pyo.NonNegativeReals)
    model.rows.add(pick(random, spent <= budget, spent - budget <= 0, spent + model.left <= budget))
    model.goal = pyo.Objective(expr=pyo.sum_product(gains.tolist(), model.x), sense=pyo.maximize)
    return model, math.sqrt(budget * (gains**2 / weights).sum())


def fit_with_nominal_bounds(random):
    """Least squares or least deviations, with a price on each parameter that is used."""
    size, count = int(random.integers(1, 4)), int(random.integers(4, 8))
    data = random.normal(size=(count, size)).round(2) * 10.0 ** random.integers(-2, 3, size)
    unit, squares = 10.0 ** random.integers(-2, 5), random.random() < 0.7
    targets = unit * random.normal(size=count).round(2)
    far = pick(random, None, 1e9, 1e4 * unit / np.abs(data).max(axis=0).min())
    price = pick(random, 0, 0.5) * (unit**2 if squares else unit)
    model = new_model()
    model.weight = pyo.Var(range(size), bounds=(far and -far, far))
    model.used = pyo.Var(range(size), domain=pyo.Binary)
    big = big_m(random, 1e4 * unit / np.abs(data).max(axis=0).min())
    for i in range(size if price else 0):
        model.rows.add(model.weight[i] <= big * model.used[i])
        model.rows.add(model.weight[i] >= -big * model.used[i])
    errors = [
        pyo.sum_product(x, model.weight) - y
        for x, y in zip(data.tolist(), targets.tolist(), strict=True)
    ]
    loss = sum(error**2 if squares else abs(error) for error in errors)
    model.goal = pyo.Objective(expr=loss + price * sum(model.used.values()) if price else loss)

    def cost(used):
        columns = data[:, list(used)]
        # Least deviations pass through as many points as there are parameters.
        subsets = [range(count)] if squares else itertools.combinations(range(count), len(used))
        fits = [np.linalg.lstsq(columns[list(s)], targets[list(s)], rcond=None)[0] for s in subsets]
        losses = [(np.abs(columns @ fit - targets) ** (1 + squares)).sum() for fit in fits]
        return min(losses) + price * len(used)

    return model, min(
        cost(s) for n in range(size + 1) for s in itertools.combinations(range(size), n)
    )


def steep_terms(random):
    """A convex or a reverse convex row whose term overflows far from the optimum."""
    rate, top, level = pick(random, 1, 1, 0.5, 3), pick(random, 10, 100, 1e4), random.uniform(4, 90)
    function, inverse = pick(
        random,
        (lambda x: pyo.exp(pyo.exp(x)), lambda y: math.log(math.log(y))),
        (lambda x: pyo.exp(x**2), lambda y: math.sqrt(math.log(y))),
        (lambda x: pyo.exp(10 * x), lambda y: math.log(y) / 10),
        (lambda x: x**40, lambda y: y ** (1 / 40)),
        (lambda x: 10**x, math.log10),
    )
    model = new_model()
    model.x, model.y = pyo.Var(bounds=(0, top)), pyo.Var(bounds=(0, level))
    if random.random() < 0.6:
        model.rows.add(function(rate * model.x) <= model.y)
        model.goal = pyo.Objective(expr=model.x, sense=pyo.maximize)
    else:
        model.rows.add(function(rate * model.x) + model.y >= 2 * level)
        model.goal = pyo.Objective(expr=model.x)
    return model, inverse(level) / rate


def noisy_squares(random):
    """Squares of computed forms, whose zeros are rounding noise. A vertex is the maximum."""
    size, rank = int(random.integers(3, 8)), int(random.integers(1, 5))
    forms = random.normal(size=(rank, size))
    noise = random.random(forms.shape) < 0.5
    forms[noise] *= 10.0 ** -random.uniform(12, 80, noise.sum())
    slopes, most = random.normal(size=size), random.uniform(1, size - 1)
    model = new_model()
    model.x = pyo.Var(range(size), bounds=(0, 1))
    model.rows.add(sum(model.x.values()) <= most)
    squares = sum(pyo.sum_product(form, model.x) ** 2 for form in forms.tolist())
    model.goal = pyo.Objective(expr=pyo.sum_product(slopes.tolist(), model.x) - squares)
    matrix = np.vstack([np.ones(size), np.eye(size), -np.eye(size)])
    corners = vertices(matrix, np.concatenate([[most], np.ones(size), np.zeros(size)]))
    return model, (corners @ slopes - ((corners @ forms.T) ** 2).sum(axis=1)).min()


def follower_with_mixed_costs(random):
    """The follower's costs run from cents to millions, and some amounts have a large base."""
    own, count = int(random.integers(2, 4)), int(random.integers(1, 4))
    size = own + 1
    matrix = random.integers(-3, 4, (count, size))
    matrix[~matrix[:, 1:].any(axis=1), -1] = 1
    sides = matrix @ random.integers(0, 3, size) + random.integers(0, 4, count)
    tops, gains = random.integers(2, 6, size), random.integers(-4, 5, size)
    cents = [int(c) * 10 ** int(random.integers(0, 9)) for c in random.choice([-3, -1, 1, 2], own)]
    base = [0] + [pick(random, 0, 0, 1e3, 1e6) for _ in range(own)]
    model = new_model()
    model.x = pyo.Var(range(size), bounds=lambda _, i: (base[i], base[i] + int(tops[i])))
    above = [model.x[i] - base[i] for i in range(size)]
    model.goal = pyo.Objective(expr=sum(int(g) * x for g, x in zip(gains, above, strict=True)))
    follower = model.follower = SubModel(fixed=model.x[0])
    follower.goal = pyo.Objective(expr=sum(c / 100 * model.x[i] for i, c in enumerate(cents, 1)))
    follower.rows = pyo.ConstraintList()
    for row, side in zip(matrix.tolist(), sides.tolist(), strict=True):
        follower.rows.add(sum(a * x for a, x in zip(row, above, strict=True)) <= side)

    def exact_cost(answer):
        return sum(
            c * Fraction(y).limit_denominator(10**5) for c, y in zip(cents, answer, strict=True)
        )

    matrix = np.vstack([matrix, np.eye(size), -np.eye(size)])
    sides = np.concatenate([sides, tops, np.zeros(size)])
    for point in sorted(vertices(matrix, sides), key=lambda point: point @ gains):
        answers = vertices(matrix[:, 1:], sides - matrix[:, 0] * point[0])
        if exact_cost(point[1:]) <= min(map(exact_cost, answers)):
            return model, point @ gains
    raise AssertionError("the follower has an answer at the point that set the rows' sides")


FAMILIES = [
    depot_in_a_disc,
    plants_with_switched_bills,
    reactors_after_bigm,
    knapsack_with_penalties,
    warehouses,
    schedule,
    quadratic_budget,
    fit_with_nominal_bounds,
    steep_terms,
    noisy_squares,
    follower_with_mixed_costs,
]
