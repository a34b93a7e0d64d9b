"""One worker: it claims a variant's runs on a problem, stores each as it ends, and claims the next."""

import math
import signal
import sysconfig
import threading
import time
import traceback
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from itertools import islice
from pathlib import Path

from threadpoolctl import threadpool_limits

from bilevel.driver import LocalRuns, search
from bilevel.local.starts import Starts
from bilevel.model.standard import standardize
from bilevel.settings.variant import Variant
from bilevel.solving.result import Result, plain
from bilevel.study.store import COLUMNS, Row, as_line
from bilevel.study.suite import Entry, fingerprint

HISTORIES = 3  # the first starts keep their convergence history
WARM_UP_BELOW = 200  # variables


@dataclass(frozen=True)
class Job:
    index: int  # of the variant
    variant: Variant
    problem: Entry
    fingerprint: str
    starts: list[int]


def work(jobs: list[Job], claims: Path, *_: object) -> None:
    """Whoever first creates a job's claim does the job, so that no worker waits for a slow one."""
    with threadpool_limits(1), (claims.parent / f"{uuid.uuid4().hex}.jsonl").open("a", encoding="utf-8") as file:
        for number, job in enumerate(jobs):
            try:
                (claims / str(number)).touch(exist_ok=False)
            except FileExistsError:
                continue
            except FileNotFoundError:  # the study was stopped, or begun again
                return
            for row in _rows(job):
                file.write(as_line(row))
                file.flush()


def _rows(job: Job) -> Iterator[Row]:
    prepared = cache(lambda: _prepare(job))
    for start in job.starts:
        row = dict.fromkeys(COLUMNS) | {"variant": job.index, "problem": job.problem.name, "start": start}
        row |= {"fingerprint": job.fingerprint, "verified": False}
        began = time.monotonic()
        try:
            with _alarm(job.variant.run.time_limit):
                row |= prepared()(start)
        except _Changed:
            return
        except _Overdue:
            row |= {"status": "not_found", "stop": "time_limit", "reason": "cut off well past the time limit"}
        except (Exception, SystemExit) as error:
            row |= {"status": "error", "stop": "failed", "reason": _described(error)}
        yield plain(row | {"seconds": row["seconds"] or time.monotonic() - began})


def _described(error: BaseException) -> str:
    """With its place: the innermost that is in no installed library, which is the user's code if any."""
    frames = traceback.extract_tb(error.__traceback__)
    libraries = (sysconfig.get_path("stdlib"), sysconfig.get_path("purelib"), str(Path(__file__).parents[1]), "<")
    frame = next((frame for frame in reversed(frames) if not frame.filename.startswith(libraries)), frames[-1])
    return f"{type(error).__name__}: {str(error)[:400]} ({Path(frame.filename).name}:{frame.lineno})"


def _prepare(job: Job) -> Callable[[int], Row]:
    run, method, problem = job.variant.run, job.variant.method, job.problem.load(job.variant.run.parameters)
    if fingerprint(problem) != job.fingerprint:
        raise _Changed
    form, limit = standardize(problem), run.time_limit or math.inf
    known = {"sign": form.leader.sign, "best_known": problem.best_known.leader}
    if run.mode == "search":
        return lambda k: known | _row(search(form, method, run.seed + k, form.start, limit), k)
    local, points = LocalRuns(form, method), list(islice(Starts(form, form.start, run.seed), run.starts))
    if len(form.names) < WARM_UP_BELOW:  # so that the first start's time holds no compilation
        local.solve(points[0], limit / 2)
    initial = [{"initial": dict(zip(form.names, z.tolist(), strict=True))} for z in points]
    return lambda k: known | initial[k] | _row(local.solve(points[k], limit), k)


def _row(result: Result, start: int) -> Row:
    return {key: getattr(result, key) for key in COLUMNS if hasattr(result, key)} | {
        "regret": max(result.regrets, default=None),
        "point": result.values,
        "history": [float(f"{step['error']:.3g}") for step in result.history] if start < HISTORIES else None,
    }


class _Changed(Exception):
    """The problem's file was edited while the study ran."""


class _Overdue(BaseException):
    """No Exception, so that a component cannot swallow it."""


@contextmanager
def _alarm(time_limit: float | None) -> Iterator[None]:
    """The solver minds the time limit between iterations. This catches a component that never returns."""
    if (
        not (time_limit and time_limit < 1e8 and hasattr(signal, "SIGALRM"))
        or threading.current_thread() is not threading.main_thread()
    ):
        yield
        return

    def ring(*_: object) -> None:
        raise _Overdue

    before = signal.signal(signal.SIGALRM, ring)
    signal.setitimer(signal.ITIMER_REAL, 2 * time_limit + 2)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)
