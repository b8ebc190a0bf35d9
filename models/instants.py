"""When the policy is asked: once an instant, after all of that instant's events."""

from collections.abc import Callable, Iterable

import simpy
from simpy.events import NORMAL, EventPriority

_LOW = EventPriority(NORMAL + 1)


class _LastEvent(simpy.Event):
    """A timeout that happens after all the ordinary events of its time, even those they cause."""

    def __init__(self, env: simpy.Environment, delay: float) -> None:
        super().__init__(env)
        self._ok, self._value = True, None
        env.schedule(self, _LOW, delay)


class Instants:
    """Events that only rounding has put apart count as one instant, and get one decision."""

    def __init__(
        self,
        env: simpy.Environment,
        let_in: Callable[[], None],
        decide: Callable[[], None],
        coming: Callable[[], Iterable[float]],
        tolerance: Callable[[], float],
    ) -> None:
        """`let_in` ends each instant. `coming` gives the times of events that are already due."""
        self._tolerance = tolerance
        self._env, self._let_in, self._decide, self._coming = env, let_in, decide, coming
        self._has_begun = self._is_decision_due = False
        self._began = env.now
        self._alarm: simpy.Event | None = None

    def call_for_decision(self) -> None:
        self._is_decision_due = True
        self.begin()

    def begin(self) -> None:
        if not self._has_begun:
            self._has_begun, self._began = True, self._env.now
            _LastEvent(self._env, 0).callbacks.append(self._end_instant)

    def _end_instant(self, _: simpy.Event) -> None:
        now, ends = self._env.now, self._began + self._tolerance()  # A station's may have shrunk.
        for time in self._coming():
            if now < time <= ends:
                _LastEvent(self._env, time - now).callbacks.append(self._end_instant)
                return
        self._let_in()
        self._has_begun = False
        if self._is_decision_due:
            self._is_decision_due, self._alarm = False, None
            self._decide()

    def wake_after(self, delay: float, on_waking: Callable[[], None]) -> None:
        """Call for a decision then, unless one comes sooner."""

        def wake(alarm: simpy.Event) -> None:
            if alarm is self._alarm:
                on_waking()
                self.call_for_decision()

        self._alarm = self._env.timeout(delay)
        self._alarm.callbacks.append(wake)
