"""A solve always stops: at its limit, at Ctrl-C, and without a worker that never answers."""

import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import Executor, Future

import pyomo.environ as pyo
import pytest
from helpers import solve, status

from benchmarks.families import pyomo_model
from pyomo_revcvx.modeling.curvature import inequalities
from pyomo_revcvx.modeling.formulation import formulate
from pyomo_revcvx.modeling.reading.reader import Reader
from pyomo_revcvx.plugin import run
from pyomo_revcvx.runtime import isolation
from pyomo_revcvx.search.parallel import workers
from pyomo_revcvx.search.progress import Progress


def long_sum(count):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(count), bounds=(0, 4))
    model.total = pyo.Constraint(expr=sum(model.x.values()) >= count)
    model.goal = pyo.Objective(expr=sum(x * pyo.exp(-x / (3 + i)) for i, x in model.x.items()))
    return model


def test_the_clock_is_read_between_the_proofs_of_one_long_sum(monkeypatch):
    meters, proofs = [], []
    recognise, prove = formulate.recognise, inequalities.prove

    def noting_the_meter(statement, assume, meter, freely):
        meters.append(meter)
        return recognise(statement, assume, meter, freely)

    def until_time_is_up(*args):
        proofs.append(args)
        meters[0].deadline = 0.0
        return prove(*args)

    monkeypatch.setattr(formulate, "recognise", noting_the_meter)
    monkeypatch.setattr(inequalities, "prove", until_time_is_up)
    assert status(solve(long_sum(50))) == "maxTimeLimit"
    assert len(proofs) == 1


def pressing(times, then):
    def pressed(*args, **keywords):
        for _ in range(times):
            signal.raise_signal(signal.SIGINT)
        return then(*args, **keywords)

    return pressed


def test_ctrl_c_while_the_model_is_read(monkeypatch):
    monkeypatch.setattr(Reader, "read", pressing(2, Reader.read))
    assert status(solve(long_sum(5))) == "userInterrupt"
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def press_twice_at_the_second_batch(monkeypatch):
    count = Progress.count_nodes

    def counting(progress, nodes=1):
        if progress.nodes:
            isolation.on_callers_thread(pressing(2, lambda: None))
        count(progress, nodes)

    monkeypatch.setattr(Progress, "count_nodes", counting)


def test_a_second_ctrl_c_keeps_the_answer_even_while_the_workers_end(monkeypatch):
    press_twice_at_the_second_batch(monkeypatch)
    monkeypatch.setattr(run.Workers, "close", pressing(1, run.Workers.close))
    results = solve(pyomo_model("budget", (50, 15), 1))
    assert status(results) == "userInterrupt"
    assert results.problem.lower_bound < results.problem.upper_bound < float("inf")


def test_ctrl_c_long_after_the_first_gives_up(monkeypatch):
    monkeypatch.setattr(isolation, "_SECONDS_OF_GRACE", -1.0)
    monkeypatch.setattr(run.Workers, "close", pressing(2, run.Workers.close))
    with pytest.raises(KeyboardInterrupt):
        solve(long_sum(2))


@pytest.mark.skipif(os.name != "posix", reason="only there has a thread a signal mask")
def test_a_new_worker_is_deaf_to_ctrl_c_from_its_first_moment():
    script, ended = "import os, signal; os.kill(os.getpid(), signal.SIGINT)", []

    def start_one():
        workers._keep_ctrl_c_from_children()
        ended.append(subprocess.run([sys.executable, "-c", script]).returncode)

    feeder = threading.Thread(target=start_one)
    feeder.start()
    feeder.join()
    assert ended == [0]


class Silent(Executor):
    def __init__(self, accepts):
        self.released = threading.Event()
        self.accepts = accepts

    def submit(self, *_):
        if not self.accepts:
            self.released.wait()
        return Future()


@pytest.mark.parametrize("accepts", [True, False])
def test_an_executor_that_never_answers_does_not_hold_the_solve_up(accepts, monkeypatch):
    monkeypatch.setattr(workers, "_SECONDS_OF_SILENCE", 0.05)
    executor = Silent(accepts)
    results = solve(pyomo_model("network", (24, 80), 1), executor=executor, threads=2)
    executor.released.set()
    assert status(results) == "optimal"
