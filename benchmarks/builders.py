"""One way to state a model, for Pyomo and for SCIP's own interface."""

import math

import pyomo.environ as pyo

import pyomo_revcvx


class PyomoBuilder:
    sqrt, exp, log = staticmethod(pyo.sqrt), staticmethod(pyo.exp), staticmethod(pyo.log)
    total = staticmethod(pyo.quicksum)

    def __init__(self):
        self.model = pyo.ConcreteModel()
        self.model.x = pyo.VarList()
        self.model.rows = pyo.ConstraintList()

    def variables(self, count, upper=None, binary=False):
        added = [self.model.x.add() for _ in range(count)]
        for variable in added:
            variable.domain = pyo.Binary if binary else pyo.NonNegativeReals
            variable.setub(upper)
        return added

    def dot(self, coefficients, variables):
        return self.total(float(c) * v for c, v in zip(coefficients, variables, strict=True) if c)

    def form(self, expression):
        return expression

    def require(self, constraint):
        self.model.rows.add(constraint)

    def optimise(self, expression, maximise=False):
        sense = pyo.maximize if maximise else pyo.minimize
        self.model.goal = pyo.Objective(expr=expression, sense=sense)

    def follower(self, leaders, own, cost, matrix, sides, upper):
        """Minimises `cost @ own` over `matrix @ (leaders, own) <= sides`, `0 <= own <= upper`."""
        block = self.model.follower = pyomo_revcvx.SubModel(fixed=leaders)
        block.goal = pyo.Objective(expr=self.dot(cost, own))
        block.rows = pyo.ConstraintList()
        for row, side in zip(matrix, sides, strict=True):
            block.rows.add(self.dot(row, leaders + own) <= side)


class ScipBuilder(PyomoBuilder):
    """States the model as an expert would: each form is a variable, and a follower is its
    optimality conditions with SOS1 pairs."""

    def __init__(self, name_forms=True):
        import pyscipopt

        self.name_forms = name_forms
        self.model = pyscipopt.Model()
        self.model.hideOutput()
        self.sqrt, self.exp, self.log = pyscipopt.sqrt, pyscipopt.exp, pyscipopt.log
        self.total = pyscipopt.quicksum

    def variables(self, count, upper=None, binary=False):
        return [self.model.addVar(ub=upper, vtype="B" if binary else "C") for _ in range(count)]

    def form(self, expression):
        if not self.name_forms:
            return expression
        variable = self.model.addVar(lb=None)
        self.require(variable == expression)
        return variable

    def require(self, constraint):
        self.model.addCons(constraint)

    def optimise(self, expression, maximise=False):
        if math.isinf(degree := expression.degree()) or degree > 1:
            level = self.model.addVar(lb=None)
            self.require(expression >= level if maximise else expression <= level)
            expression = level
        self.model.setObjective(expression, "maximize" if maximise else "minimize")

    def follower(self, leaders, own, cost, matrix, sides, upper):
        def multiplier(slack_expression):
            slack, dual = self.variables(2)
            self.require(slack == slack_expression)
            self.model.addConsSOS1([slack, dual])
            return dual

        pairs = zip(matrix, sides, strict=True)
        duals = [multiplier(side - self.dot(row, leaders + own)) for row, side in pairs]
        for y, price, column in zip(own, cost, matrix.T[len(leaders) :], strict=True):
            self.require(self.dot(column, duals) + multiplier(upper - y) - multiplier(y) == -price)
