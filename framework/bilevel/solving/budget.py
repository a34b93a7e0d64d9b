"""What one solve may spend, and what it has spent: time, counted work, and the counts that a result shows."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from bilevel.nlp.solver import Stop
from bilevel.support.interrupts import raise_if_interrupted
from bilevel.support.work import Meter, charge

GRACE_SHARE, GRACE_SECONDS = 0.05, 0.5
CALL_WORK = 2e-4
SHORT_STEP = 1.0


class Finished(BaseException):
    """Ends an algorithm from within. It is no Exception, so that no algorithm swallows it by accident."""

    def __init__(self, stop: Stop) -> None:
        self.stop = stop


@dataclass
class Counts:
    """What an algorithm has done. The check's own work is not counted."""

    starts: int = 0
    iterations: int = 0
    evaluations: int = 0
    nodes: int = 0


class Turn(Protocol):
    """The side of a turn that the algorithm sees."""

    @property
    def work(self) -> float: ...

    @property
    def work_left(self) -> float: ...

    def pause(self, ahead: float = 0.0, is_ready: Callable[[], bool] | None = None) -> None: ...


class Budget:
    def __init__(self, time_limit: float) -> None:
        self.began = time.monotonic()
        self.deadline = self.began + time_limit
        self.last_deadline = self.deadline + GRACE_SHARE * time_limit + GRACE_SECONDS
        """Until then, a point that was found just in time may be checked, and a claim may be challenged."""
        self.counts, self.meter = Counts(), Meter()
        self.turn: Turn | None = None
        """The turn that is being taken, or None while an algorithm runs alone."""
        self.discoveries = 0
        """An algorithm counts here what shows that more work will pay, such as a new local optimum."""

    @property
    def own_work(self) -> float:
        """What the algorithm that is running has done."""
        return self.turn.work if self.turn else self.meter.work

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.began

    @property
    def seconds_left(self) -> float:
        return self.deadline - time.monotonic()

    @property
    def out_of_time(self) -> bool:
        raise_if_interrupted()
        return time.monotonic() > self.deadline

    def has_time_for(self, work: float) -> bool:
        """Whether a step that no deadline can stop may begin. Work is a rough estimate, so a short one always may."""
        return work <= self.seconds_left + SHORT_STEP

    def charge_call(self) -> None:
        """What an outside algorithm computes for itself cannot be counted, so each of its calls costs a little."""
        charge(CALL_WORK)

    def make_way(self, ahead: float = 0.0) -> None:
        """Let the others work first if this turn cannot pay for the step ahead, which cannot be paused."""
        self.pause_if_due(ahead)
        if self.out_of_time:
            raise Finished(Stop.TIME_LIMIT)

    def pause_if_due(self, ahead: float = 0.0) -> None:
        """Pause if this turn cannot pay for the step ahead. Unlike `make_way`, it goes on when the time is up."""
        if self.turn and ahead >= self.turn.work_left:
            self.turn.pause(ahead if ahead < math.inf else 0.0)

    def end_turn(self) -> None:
        self.make_way(math.inf)

    def wait_until(self, is_ready: Callable[[], bool]) -> bool:
        """Let the others work until they bring the condition about. False if there are no others."""
        if self.turn and not is_ready():
            self.turn.pause(is_ready=is_ready)
        return is_ready()
