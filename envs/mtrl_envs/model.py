"""A plant's equations, written once."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, ClassVar, Self

import gymnasium
import numpy as np

from mtrl_envs.compiler.program import is_number
from mtrl_envs.environments import ModelEnv, ModelVectorEnv


class Model:
    """Subclass it, give it an `action_space`, and write `start`, `step` and `reward`.

    Each class attribute that is a number, a bool, text or None is a parameter, and a keyword of the
    environment. A state is an array of numbers, and holds all that changes in an episode. The
    methods other than `start` use arithmetic and `mtrl_envs.maths`, with no `if` on a state.

    A subclass may also have `succeeded(state)`, which the environment reports as `is_success`,
    `measures(state, action, after)`, which gives a dict of numbers to report, `draw(state)`, which
    gives an RGB array, an `observation_space`, and `observation_names` and `action_names`.

    >>> from gymnasium.spaces import Box
    >>> class Puck(Model):
    ...     mass = 1.0
    ...     action_space = Box(-1, 1, (1,))
    ...     def start(self, rng):
    ...         return rng.uniform(-1, 1), 0
    ...     def step(self, state, action):
    ...         place, speed = state
    ...         return place + 0.1 * speed, speed + 0.1 * action[0] / self.mass
    ...     def reward(self, state, action, after):
    ...         return -abs(after[1])
    >>> env = Puck.Env(mass=2.0)
    >>> _ = env.reset(seed=0)
    >>> env.step([1.0])[1]
    -0.05
    """

    action_space: Any
    Env: ClassVar[type[ModelEnv]]
    VectorEnv: ClassVar[type[ModelVectorEnv]]
    _bodies: ClassVar[tuple[str, ...]] = ()
    """The names of its attributes that are a `Body`."""
    _unseen: ClassVar[int] = 0
    """Numbers at the end of a state that its `Parts` keep for themselves."""
    _frames_per_second: ClassVar[int] = 50
    _at_rest: ClassVar[float] = 1e-18
    """Compiled, a smaller state is 0. It would decay into denormal numbers, which are slow."""
    _quick: ClassVar[bool] = False
    """See `Program.quick`. It is not inherited, and nor is the next."""
    _ends_if_not_finite: ClassVar[bool] = False
    """Its own `ended` sees to that, so the compiled step need not."""

    def __init__(self, **parameters: Any) -> None:
        defaults = self.defaults()
        for name, value in parameters.items():
            if name not in defaults:
                raise TypeError(
                    f"{type(self).__name__} got an unexpected keyword argument {name!r}"
                )
            if is_number(defaults[name]) and not (is_number(value) and abs(value) < np.inf):
                raise ValueError(f"{name} must be a finite number, not {value!r}")
        vars(self).update(parameters)

    def __init_subclass__(cls) -> None:
        for name in vars(cls).keys() & {"done", "terminated", "terminal", "is_done"}:
            if cls.ended is Model.ended and callable(vars(cls)[name]):
                raise TypeError(f"{cls.__name__}.{name} would never be called; name it `ended`")
        for name, base in (("Env", ModelEnv), ("VectorEnv", ModelVectorEnv)):
            modes = base.metadata["render_modes"] if hasattr(cls, "draw") else []
            drawing = {"render_modes": modes, "render_fps": cls._frames_per_second}
            # With these names, pickle finds the class.
            names = {"__module__": cls.__module__, "__qualname__": f"{cls.__qualname__}.{name}"}
            own = {"model_class": cls, "metadata": base.metadata | drawing}
            setattr(cls, name, type(cls.__name__, (base,), names | own))

    def start(self, rng: np.random.Generator) -> Any:
        """The first state of an episode. Any Python may be used here."""
        raise NotImplementedError(f"{type(self).__name__} needs a method start(self, rng)")

    def step(self, state: Any, action: Any) -> Any:
        """The next state. The action has the shape of its space, and lies inside it."""
        raise NotImplementedError(f"{type(self).__name__} needs a method step(self, state, action)")

    def observe(self, state: Any) -> Any:
        """What the controller sees. The default is the whole state, but for a body's memory."""
        state = state[: -self._unseen] if self._unseen else state
        return getattr(self, self._bodies[0])._without_memory(state) if self._bodies else state

    def reward(self, state: Any, action: Any, after: Any) -> Any:
        """For the step from `state` to `after`: a number, or a dict of terms to be summed."""
        raise NotImplementedError(
            f"{type(self).__name__} needs a method reward(self, state, action, after)"
        )

    def ended(self, state: Any) -> Any:
        """Whether an episode that has reached this state is over. By default it never is."""
        return False

    @classmethod
    def register(
        cls, name: str, max_episode_steps: int = 1000, reward_threshold: float | None = None
    ) -> None:
        """Make it known to `gymnasium.make` and `gymnasium.make_vec` under an ID."""
        gymnasium.register(
            name,
            entry_point=cls.Env,
            vector_entry_point=cls.VectorEnv,
            max_episode_steps=max_episode_steps,
            reward_threshold=reward_threshold,
        )

    @classmethod
    def defaults(cls) -> dict[str, Any]:
        """The parameters, with the values that the class gives them."""
        found = {k: v for each in reversed(cls.__mro__) for k, v in vars(each).items()}
        plain = Real | np.bool_ | str | None
        return {k: v for k, v in found.items() if k[0] != "_" and isinstance(v, plain)}

    def parameters(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.defaults()}

    @classmethod
    def _for(cls, keywords: Mapping[str, Any]) -> type[Self]:
        """The class of its instance with these keywords, which may choose a robot."""
        return cls

    def _mujoco_models(self) -> list[Any]:
        """Those that its methods step in this thread."""
        return [getattr(self, name)._simulator().simulation.model for name in self._bodies]
