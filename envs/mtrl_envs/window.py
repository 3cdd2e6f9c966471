"""A window that shows an environment's pictures in real time."""

from typing import Any

import gymnasium
import numpy as np


class Window:
    def __init__(self, title: str, frames_per_second: int) -> None:
        try:
            import pygame
        except ImportError as error:
            raise gymnasium.error.DependencyNotInstalled(
                "a window needs the 'render' extra; in the mtrl checkout run: "
                "pip install '.[render]'"
            ) from error
        self._pygame, self._rate, self._clock = pygame, frames_per_second, pygame.time.Clock()
        self._screen: Any = None
        pygame.display.init()
        pygame.display.set_caption(title)

    def show(self, frame: np.ndarray) -> None:
        self._screen = self._screen or self._pygame.display.set_mode(frame.shape[1::-1])
        self._pygame.surfarray.blit_array(self._screen, frame.swapaxes(0, 1))
        self._pygame.event.pump()
        self._pygame.display.flip()
        self._clock.tick(self._rate)

    def close(self) -> None:
        self._pygame.display.quit()
