"""ReLU networks as complementarity, in the spellings that modellers and their tools use."""

import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements
from random_problems import dot
from scipy.optimize import Bounds, LinearConstraint, milp
from styles import new_model, pick

SPELLINGS = ["as it stands", "mpec.simple_nonlinear", "mpec.nl", "products", "one sum", "inline"]


def random_layers(random, widths):
    shapes = zip(widths[1:], widths, strict=False)
    return [(random.normal(size=s).round(2), random.normal(0, 0.5, s[0]).round(2)) for s in shapes]


def to_model(layers, last, spelling, reach=1):
    """Only the inputs have bounds."""
    model = new_model()
    model.x = pyo.Var(range(layers[0][0].shape[1]), bounds=(-reach, reach))
    model.layer, signal = pyo.Block(range(len(layers))), list(model.x.values())
    for block, (weights, bias) in zip(model.layer.values(), layers, strict=True):
        units = range(len(bias))
        block.after = pyo.Var(units)
        before = [dot(weights[i], signal) + float(bias[i] * reach) for i in units]
        if spelling != "inline":
            block.before = pyo.Var(units)
            for i in units:
                model.rows.add(block.before[i] == before[i])
            before = list(block.before.values())
        signal = list(block.after.values())
        pairs = [(after - each, after) for after, each in zip(signal, before, strict=True)]
        if spelling in ("products", "one sum"):
            for factor in (factor for pair in pairs for factor in pair):
                model.rows.add(factor >= 0)
            products = [a * b for a, b in pairs]
            for product in products if spelling == "products" else [sum(products)]:
                model.rows.add(product == 0)
            continue
        block.relu = Complementarity(units)
        for i, (a, b) in enumerate(pairs):
            block.relu[i] = complements(a >= 0, b >= 0)
    if spelling.startswith("mpec"):
        pyo.TransformationFactory(spelling).apply_to(model)
    model.goal = pyo.Objective(expr=dot(last, signal))
    return model


def least_output(layers, last):
    """By the usual MILP, in which each unit has an output and a binary."""
    inputs, units = layers[0][0].shape[1], sum(len(bias) for _, bias in layers)
    columns, rows = np.eye(inputs + 2 * units), []
    signal, first, big = columns[:inputs], inputs, 1.0
    for weights, bias in layers:
        big = (np.abs(weights).sum(axis=1) * big + np.abs(bias)).max()
        after, on = (columns[start : start + len(bias)] for start in (first, first + units))
        excess = after - weights @ signal
        rows += [
            LinearConstraint(excess, bias),
            LinearConstraint(excess + big * on, ub=bias + big),
            LinearConstraint(after - big * on, ub=0),
        ]
        signal, first = after, first + len(bias)
    counts = inputs, units, units
    return milp(
        last @ signal,
        constraints=rows,
        integrality=np.repeat([0, 0, 1], counts),
        bounds=Bounds(np.repeat([-1, 0, 0], counts), np.repeat([1, np.inf, 1], counts)),
        options={"mip_rel_gap": 0},
    ).fun


def relu_network(random):
    layers, last = random_layers(random, (2, 3, 3)), random.normal(size=3).round(2)
    reach = pick(random, 1, 1, 100)
    model = to_model(layers, last, pick(random, *SPELLINGS), reach)
    return model, reach * least_output(layers, last)
