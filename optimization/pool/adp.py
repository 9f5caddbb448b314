"""`adp`: Q-factors trained on the night's scenarios."""

import numpy as np

from data.arrays import Floats
from optimization.pool.evaluation import shadows
from optimization.pool.problem import Policy, Problem
from optimization.pool.qfactors import Commitment, Paths, simulate, train


def adp(problem: Problem) -> Policy:
    fleet, steps = problem.fleet, problem.steps
    # A fixed bid is paid the price whatever it is, so only the expected price matters to it.
    paths = problem.scenarios._replace(price=np.tile(problem.point.price, (len(problem.scenarios.weight), 1)))
    day = paths.between(0, steps)
    at_midnight = _value_at_midnight(problem, day, paths.between(steps))

    def trained(commitment: Commitment) -> Floats:
        return np.ascontiguousarray(train(fleet, day, problem.shadow_kwh, commitment, at_midnight)[:, 1:])

    free = Commitment.none(len(fleet), steps)
    outcome = simulate(fleet, day, problem.stored_kwh, problem.shadow_kwh, free, trained(free))
    commitment = problem.commit(day.weight @ outcome.delivered_kwh)
    return Policy(commitment, trained(commitment), day.price[0])


def _value_at_midnight(problem: Problem, day: Paths, day_after: Paths) -> Floats:
    """Learned by trading the day after, for which nothing is sold yet."""
    _, midnight_kwh = shadows(problem.fleet, day, problem.shadow_kwh)
    free = Commitment.none(len(problem.fleet), len(day_after.hour))
    return np.ascontiguousarray(train(problem.fleet, day_after, midnight_kwh, free, problem.flat_values())[:, 0])
