"""Every number that decides how a run learns. docs/gradients.md says what they are worth."""

from dataclasses import dataclass
from typing import NamedTuple


class Pace(NamedTuple):
    """How much is made of a step."""

    iterations: int
    """A batch has fewer steps than the most where that leaves the budget so many batches."""
    epochs: int
    divergence: float
    """The policy's rate is adapted so that an iteration moves it by this KL divergence."""
    discounts: tuple[float, ...]
    """The first serves until the contest, or throughout if the budget pays for none."""


COMPILED = Pace(iterations=500, epochs=2, divergence=0.025, discounts=(0.99, 0.975, 0.996))
UNCOMPILED = Pace(iterations=125, epochs=8, divergence=0.02, discounts=(0.996, 0.99, 0.975))
"""Steps cost more than learning from them does, and a batch has only a few episodes."""


@dataclass(frozen=True)
class LearningSettings:
    # Where no solver is named
    least_weights: int = 250
    """Of the network that would be evolved. From here on, learning wins."""
    least_uncompiled_weights: int = 120
    """The same, where the environment is not compiled and a budget has far fewer steps."""
    least_given_weights: int = 1000
    """The same for a network that the user has chosen, and that may be too narrow to learn."""
    least_default_steps: int = 1_000_000
    share: float = 0.6
    """Of the budget. Where tasks are not compiled, the rest would buy too few generations."""

    # The network and the budget, where the user has chosen none
    hidden: tuple[int, ...] = (64, 64)
    wide_hidden: tuple[int, ...] = (128, 128)
    wide_from_outputs: int = 13
    steps: int = 40_000_000
    steps_weights: int = 10_000
    """With more weights a step takes longer to learn from, so there are fewer."""

    # Batches
    most_batch: int = 8192
    least_batch: int = 512
    segment: int = 32
    """Steps in a row from each compiled episode."""
    starts: int = 2048
    """Compiled episodes begin from a pool of so many, since a new one comes from Python."""
    longest_episode: int = 10_000
    """Steps of one that is not compiled."""
    longest_code: int = 8
    """The numbers that tell the networks their task."""
    code_weights: float = 0.25
    """The deviation of their first weights. From 0, tasks that are opposed would hardly part."""

    # Gradient steps
    minibatches: int = 8
    trace_decay: float = 0.95
    """The lambda of generalised advantage estimation."""
    clip: float = 0.25
    """How far a sample's probability ratio may leave 1 and still be followed."""
    rate: float = 2e-3
    """Adam's, for the critic, and at most for the policy."""
    steady: float = 0.5
    """The share of learning after which the rates fall to nothing."""
    unpaid_share: float = 0.8
    """Pay for staying alive makes a timid gait look good. So it is left out, up to this share of
    the mean reward, beyond which falling would pay. It comes back as the rates fall."""
    output_limit: float = 2.0
    output_cost: float = 0.01
    """Times the square of an output's excess over the limit, beyond which tanh is flat."""

    # Exploration: the deviation of Gaussian noise on the outputs, which falls geometrically
    first_noise: float = 0.5
    last_noise: float = 0.1

    # From an earlier policy, which must outlast the new critic's first guesses
    warm_noise: float = 0.25
    warm_rate_share: float = 1e-4

    # The contest
    fork: float = 0.4
    """The share of learning at which that begins. Earlier, returns say little of the end."""
    contest_steps: int = 5_000_000
    """The fewest steps of learning that pay for one."""
    turn: float = 0.05
    """Each learner's share of learning."""
    contest_episodes: int = 96
    """Over all tasks, for each learner."""
    head_start: float = 2.0
    """Standard errors by which a rival must beat the first discount, so that luck changes none."""

    # Handing over
    last_race: float = 0.96
    """The share of the budget by which the learner's last policy is raced."""
    directions: int = 16
    """Genes for each output."""
    reach: float = 0.25
    """How far one gene can move an output, as a root mean square."""
    first_step: float = 0.08
    """The same, for a solver that asks for a step size."""

    def default_steps(self, weights: int) -> int:
        return int(float(f"{self.steps * min(1, self.steps_weights / weights) ** (1 / 3):.2g}"))


SETTINGS = LearningSettings()
