"""Other ways to write the ranges of a Pyomo model, none of which changes its optimum."""

import math

import pyomo.environ as pyo
from pyomo.core.expr.visitor import identify_variables
from styles import pick

from pyomo_revcvx import SubModel
from pyomo_revcvx.modeling.submodel import leader_variables

SPELLINGS = ["as given", "nominal", "missing", "rows", "implied", "fractional", "pinned", "mixed"]
#: Some of these leave a quotient a last digit short of its whole number.
FACTORS = [1, 1, -1, 49, -0.1, 3, 1e-3, -250]


def respelled(model, spelling, random):
    """A copy with its rows and columns shuffled. The variables of `model` hold an optimum."""
    copy = model.clone()
    writer, share = _Writer(copy, random), pick(random, 0.2, 0.5, 1)
    for variable in writer.variables:
        how = pick(random, *SPELLINGS[:-1]) if spelling == "mixed" else spelling
        if how == "pinned" and random.random() < share / 2:
            writer.pin(variable)
        elif how not in ("as given", "pinned") and random.random() < share:
            for sign in (-1, 1):
                writer.restate(variable, sign, how)
    _shuffle(copy, writer.variables, random)
    return copy


class _Writer:
    def __init__(self, model, random):
        self.model, self.random = model, random
        self.variables = [
            variable
            for variable in model.component_data_objects(pyo.Var)
            if not variable.fixed and variable.value is not None
        ]
        #: The block whose rows a follower's variable heeds.
        self.followers = pyo.ComponentMap()
        for block in model.component_data_objects(pyo.Block):
            if isinstance(block.parent_component(), SubModel):
                given = {id(variable) for variable in leader_variables(block)}
                for part in block.component_data_objects((pyo.Constraint, pyo.Objective)):
                    used = identify_variables(part.expr)
                    self.followers.update((v, block) for v in used if id(v) not in given)
        self.has_endless_integer = any(v.is_integer() and v.ub is None for v in self.followers)
        for block in {model, *self.followers.values()}:
            block.respelled_rows, block.respelled_slacks = pyo.ConstraintList(), pyo.VarList()

    def restate(self, variable, sign, how):
        """The lower (`sign` -1) or the upper (1) end."""
        end, random = variable.ub if sign > 0 else variable.lb, self.random
        far = self._nominal(variable)
        if end is None:
            # A limit that the optimum is far from. A follower might go there for another leader.
            if how != "missing" and variable not in self.followers:
                self._limit(variable, sign, sign * far, as_row=how != "nominal")
            return
        if how == "fractional":
            if variable.is_integer() and abs(end) < 1e6:
                beyond = end + sign * pick(random, 0.3, 0.5, 0.99, -1e-12)
                self._limit(variable, sign, beyond, as_row=random.random() < 0.5)
            return
        if how == "rows" or random.random() < 0.2 or self._must_stay_a_network(variable):
            self._limit(variable, sign, end, as_row=True)
        else:
            self._imply(variable, sign, end)
        if how == "nominal" or (how != "missing" and random.random() < 0.3):
            self._limit(variable, sign, sign * max(far, abs(end)), as_row=False)
        else:
            self._limit(variable, sign, None, as_row=False)

    def _must_stay_a_network(self, variable):
        """Else a follower with an endless integer is refused, as the manual says."""
        return variable in self.followers and self.has_endless_integer

    def _nominal(self, variable):
        size = max(1.0, abs(variable.value))
        return max(10.0 ** self.random.integers(6, 16), 10.0 ** math.ceil(math.log10(1e4 * size)))

    def _limit(self, variable, sign, end, as_row):
        """In the place of its bound. A row leaves none."""
        if as_row:
            self._require(variable, sign * variable, sign * end)
        lower, upper = variable.bounds
        variable.domain = pyo.Integers if variable.is_integer() else pyo.Reals
        end = None if as_row else end
        variable.bounds = (lower, end) if sign > 0 else (end, upper)

    def _imply(self, variable, sign, end):
        """By rows of two variables."""
        slack = self.followers.get(variable, self.model).respelled_slacks.add()
        if self.random.random() < 0.5:
            slack.setlb(0)
            self._require(variable, sign * variable + slack, sign * end, equal=True)
        else:
            slack.setub(sign * end)
            self._require(variable, sign * variable - slack, 0)

    def _require(self, variable, body, side, equal=False):
        rows, factor = self.followers.get(variable, self.model).respelled_rows, 1
        if abs(side) < 1e15:  # beyond that, the row would count as having no side
            factor = pick(self.random, *FACTORS)
        ends = (factor * side if equal else None), factor * side
        rows.add(
            (ends[0], factor * body, ends[1]) if factor > 0 else (ends[1], factor * body, ends[0])
        )

    def pin(self, variable):
        """At its optimal value. Pinning a follower's variable would change that one's problem."""
        at, way = variable.value, self.random.integers(5)
        if variable in self.followers or 0 < abs(at) < 1e-6:  # that may be a row's tolerance
            return
        if way == 0:
            variable.bounds = at, at
        elif way == 1:
            self._require(variable, variable, at, equal=True)
        elif way == 2:
            self._require(variable, variable, at)
            self._require(variable, -variable, -at)
        elif way == 3:
            twin = self.model.respelled_slacks.add()
            self._require(variable, variable - twin, 0, equal=True)
            self._require(variable, twin, at, equal=True)
        else:
            self._imply(variable, -1, at)
            self._imply(variable, 1, at)


def _shuffle(model, variables, random):
    """Columns are numbered as they are met, so a first row without sides names them all."""
    plain = model.component_data_objects(pyo.Constraint, active=True, descend_into=False)
    rows = list(plain)
    for row in rows:
        row.deactivate()
    others = list(model.component_objects((pyo.Objective, pyo.Block), descend_into=False))
    model.shuffled = pyo.ConstraintList()
    used = [variable for variable in variables if variable.value is not None]
    if used:
        model.shuffled.add((None, sum(used[i] for i in random.permutation(len(used))), 1e30))
    for index in random.permutation(len(rows)):
        model.shuffled.add(rows[index].expr)
    for component in others:
        name = component.local_name
        model.del_component(component)
        model.add_component(name, component)
