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
    import gymnasium
    from evotorch.neuroevolution import GymNE

    logging.getLogger("evotorch").setLevel(logging.ERROR)
    network = "Linear(obs_length, 8) >> Tanh() >> Linear(8, act_length) >> Tanh()"
    peer = GymNE("Pendulum-v1", network, num_episodes=4)
    steps = 20 * 4 * 200
    slow = steps / common.best_time(lambda: peer.evaluate(peer.generate_batch(20)), 2)
    print(f"EvoTorch's GymNE: {slow:,.0f} steps/s")

    # A factory hides that it is Pendulum, so it takes the path of any other environment.
    sources = {
        "Pendulum-v1": "Pendulum-v1",
        "one by one": lambda: gymnasium.make("Pendulum-v1").unwrapped,
    }
    for name, source in sources.items():
        problem = mtrl.gym_family(source, horizon=200)
        genomes = np.random.default_rng(0).normal(0.5, 0.05, (20, problem.dimension))
        fast = steps / common.best_time(lambda p=problem, g=genomes: p.evaluate(g), 3)
        print(f"mtrl, {name}: {fast:,.0f} steps/s, {fast / slow:.1f}x")


parts = {part.__name__: part for part in (ddmtolab, evotorch)}
with common.one_core():
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
