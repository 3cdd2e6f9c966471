"""Which aids a control task's search may use."""

from dataclasses import dataclass


@dataclass(frozen=True)
class AidOptions:
    """What training may do to make a search cheaper. None of it reaches a reported return."""

    group: str | None = None
    """Tasks of one group pool what is learnt about them."""
    running_statistics: bool = False
    alive_bonus: float = 0.0
    forgive_falls: bool = False
    charge_crashes: bool = False
    short_episodes: bool = False
    free_episodes: bool = False
    """Whether the number of episodes in an evaluation is left to training."""
    as_given: tuple[object, ...] = ()
    """What the user chose of these, by which a resumed run recognises its tasks."""
    inherited_statistics: bool = False
    """Whether the statistics are an earlier policy's, and stay unless they hide an observation."""


ALL_OFF = AidOptions()
