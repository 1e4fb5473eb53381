"""The eight-process flowsheet of Duran and Grossmann (1986), example 3. Its optimum is 68.0097."""

import pyomo.environ as pyo
from pyomo.gdp import Disjunction

EIGHT_PROCESS_OPTIMUM = 68.0097
_CHARGES = [5, 8, 6, 10, 6, 7, 4, 5]
_PRICES = {2: 1, 3: -10, 4: 1, 5: -15, 9: -40, 10: 15, 14: 15, 17: 80}
_PRICES |= {18: -65, 19: 25, 20: -60, 21: 35, 22: -80, 25: -35}
_TOPS = {3: 2, 5: 2, 9: 2, 10: 1, 14: 1, 17: 2, 19: 2, 21: 2, 25: 3}


def eight_processes():
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(2, 26), bounds=lambda _, stream: (0, _TOPS.get(stream, 10)))
    laws_and_streams = [
        (pyo.exp(x[3]) - 1 == x[2], (2, 3)),
        (pyo.exp(x[5] / 1.2) - 1 == x[4], (4, 5)),
        (1.5 * x[9] + x[10] == x[8], (9,)),
        (1.25 * (x[12] + x[14]) == x[13], (12, 13, 14)),
        (x[15] == 2 * x[16], (15, 16)),
        (pyo.exp(x[20] / 1.5) - 1 == x[19], (19, 20)),
        (pyo.exp(x[22]) - 1 == x[21], (21, 22)),
        (pyo.exp(x[18]) - 1 == x[10] + x[17], (10, 17, 18)),
    ]

    def built_or_not(_, unit):
        law, streams = laws_and_streams[unit]
        bypass = [x[10] == x[8]] if unit == 2 else []
        return [[law], [*(x[stream] == 0 for stream in streams), *bypass]]

    model.unit = Disjunction(range(8), rule=built_or_not)
    y = [unit.disjuncts[0].binary_indicator_var for unit in model.unit.values()]
    rows = [
        x[13] == x[19] + x[21],
        x[17] == x[9] + x[16] + x[25],
        x[11] == x[12] + x[15],
        x[3] + x[5] == x[6] + x[11],
        x[6] == x[7] + x[8],
        x[23] == x[20] + x[22],
        x[23] == x[14] + x[24],
        *(x[10] <= 0.8 * x[17], x[10] >= 0.4 * x[17], x[12] <= 5 * x[14], x[12] >= 2 * x[14]),
        *(y[0] + y[1] == 1, y[3] + y[4] <= 1, y[5] + y[6] == y[3], y[2] <= y[7]),
    ]
    model.rows = pyo.Constraint(range(len(rows)), rule=lambda _, index: rows[index])
    flows = sum(price * x[stream] for stream, price in _PRICES.items())
    model.goal = pyo.Objective(expr=122 + flows + pyo.sum_product(_CHARGES, y, index=range(8)))
    return model
