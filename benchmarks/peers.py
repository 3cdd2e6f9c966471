"""mtrl beside DDMTOLab and EvoTorch, on one core. They are in benchmarks/requirements.txt.

Usage: python benchmarks/peers.py [ddmtolab] [evotorch]
"""

import logging
import sys
import tempfile

import common
import numpy as np

import mtrl

BUDGET, POPULATION = 200_000, 100  # the population is DDMTOLab's default, for each task


def ddmtolab():
    from ddmtolab.Algorithms.MTSO.MFEA import MFEA
    from ddmtolab.Algorithms.MTSO.MFEA_DGD import MFEA_DGD
    from ddmtolab.Problems.MTSO.cec17_mtso import CEC17MTSO

    problem = mtrl.suite("cec17-mtso", 1)
    for name, peer in (("mfea", MFEA), ("mfea-dgd", MFEA_DGD)):

        def ours(name=name):
            with tempfile.TemporaryDirectory() as out:
                mtrl.train(
                    problem, name, budget=BUDGET, settings={"population": POPULATION}, out=out
                )

        solver = peer(CEC17MTSO().P1(), n=POPULATION, max_nfes=BUDGET // 2, save_data=False)
        fast, slow = common.best_time(ours, 4), common.best_time(solver.optimize, 1)
        print(
            f"{name}: {fast:.2f} s with logs, DDMTOLab {slow:.1f} s: {slow / fast:.0f}x", flush=True
        )


def evotorch():
    from evotorch.neuroevolution import GymNE

    logging.getLogger("evotorch").setLevel(logging.ERROR)
    network = "Linear(obs_length, 8) >> Tanh() >> Linear(8, act_length) >> Tanh()"
    peer = GymNE("Pendulum-v1", network, num_episodes=4)
    sides = {"EvoTorch's GymNE": lambda: peer.evaluate(peer.generate_batch(20))}

    # Without its compiled equations it takes the path of any other environment.
    for name, compiled in {"compiled": True, "one by one": False}.items():
        problem = mtrl.gym_family("Pendulum-v1", episodes=4, linear=False, compiled=compiled)
        genomes = np.random.default_rng(0).normal(0.5, 0.05, (20, problem.dimension))
        sides[f"mtrl, {name}"] = lambda p=problem, g=genomes: p.evaluate(g)

    # The sides take turns, since a machine's speed drifts.
    rounds = np.array([[common.best_time(side, 1) for side in sides.values()] for _ in range(6)])[
        1:
    ]
    for name, seconds in zip(sides, rounds.T, strict=True):
        ratios = rounds[:, 0] / seconds
        print(
            f"{name}: {20 * 4 * 200 / np.median(seconds):,.0f} steps/s, {np.median(ratios):.1f}x "
            f"({ratios.min():.1f} to {ratios.max():.1f})"
        )


parts = {part.__name__: part for part in (ddmtolab, evotorch)}
with common.one_core():
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
