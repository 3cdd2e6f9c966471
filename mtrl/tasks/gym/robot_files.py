"""The robots that an environment first had. Later instances get the same, whatever is on disk."""

import contextlib
import copy
import hashlib
import threading
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium

_GYMNASIUMS_OWN = Path(gymnasium.__file__).parent
_loading = threading.RLock()


class _File(NamedTuple):
    model: Any
    text: str
    physics: str


class RobotFiles:
    """A model's bodies, and each file that the keyword `xml_file` has named."""

    def __init__(self, model_class: Any = None) -> None:
        self._model_class = model_class
        self._bodies = {k: getattr(model_class, k) for k in getattr(model_class, "_bodies", ())}
        self._files: dict[str, _File] = {}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A worker has imported the model's module, and so has read its files anew."""
        vars(self).update(state)
        for name, first in self._bodies.items():
            body = next(vars(k)[name] for k in self._model_class.__mro__ if name in vars(k))
            if body._variants.digest != first._variants.digest:
                body._become(first, self._model_class, name)

    @contextlib.contextmanager
    def in_place_of(self, xml_file: Any) -> Iterator[None]:
        """A `MujocoEnv` that is made inside reads that file only if none has before."""
        if not isinstance(xml_file, str) or not (base := _mujoco_env()):
            yield
            return
        with _loading:
            usual = base._initialize_simulation
            base._initialize_simulation = lambda env: self._initialise(env, xml_file, usual)
            try:
                yield
            finally:
                base._initialize_simulation = usual

    def _initialise(self, env: Any, xml_file: str, usual: Any) -> Any:
        import mujoco

        from mtrl_envs.bodies import digests, support

        path = Path(env.fullpath)
        if path != Path(xml_file).expanduser() or path.is_relative_to(_GYMNASIUMS_OWN):
            return usual(env)
        if xml_file not in self._files:
            support.check_time_step(model := mujoco.MjModel.from_xml_path(env.fullpath))
            self._files[xml_file] = _File(model, digests.of_text(path), digests.of_physics(model))
        screen = (model := copy.copy(self._files[xml_file].model)).vis.global_
        screen.offwidth = max(screen.offwidth, env.width)
        screen.offheight = max(screen.offheight, env.height)
        return model, mujoco.MjData(model)


def _mujoco_env() -> Any:
    with contextlib.suppress(ImportError, gymnasium.error.DependencyNotInstalled):
        from gymnasium.envs.mujoco.mujoco_env import MujocoEnv

        return MujocoEnv
    return None


def robots_of(problem: Any) -> str | None:
    """The digest "text physics release", if its tasks have robots from the user's files."""
    used = [task.environment for task in problem.tasks if hasattr(task, "environment")]
    robots = dict.fromkeys(each.robots for each in used)
    files = [*filter(None, (each.robots._files.get(str(each.xml_file)) for each in used))]
    bodies = [[*kept._bodies.values()] for kept in robots]
    physics = [body._variants.digest for own in bodies for body in own] + [f.physics for f in files]
    if not physics:
        return None
    import mujoco

    # Up to format version 3, the digest was only the texts of the bodies.
    texts = [text for own in bodies for text in sorted(filter(None, (b.digest for b in own)))]
    texts.append(_hashed(each.text for each in files))
    return f"{''.join(texts)} {_hashed(physics)} {mujoco.__version__}"


def _hashed(digests: Iterable[str]) -> str:
    return hashlib.sha256("".join(digests).encode()).hexdigest()[:16]


def same_robots(stored: str, now: str) -> bool:
    """The physics can be compared only within a release of MuJoCo. Otherwise the text is."""
    before, after = stored.split(" "), now.split(" ")
    if before[2:] and before[2:] == after[2:]:
        return before[1] == after[1]
    return after[0].startswith(before[0])
