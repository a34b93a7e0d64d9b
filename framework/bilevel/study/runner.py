"""Running a study, or what is left of it."""

import json
import os
import platform
import shutil
import sys
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

from tqdm import tqdm

from bilevel.errors import InputError
from bilevel.settings.composer import Composer
from bilevel.study import store
from bilevel.study.launch import launcher
from bilevel.study.plan import Plan
from bilevel.study.published import judge_published
from bilevel.study.worker import Job

PACKAGES = ("bilevel", "casadi", "numpy", "scipy", "qdldl", "hydra-core")
OUTPUTS = (store.RUNS, store.PARTS, store.PUBLISHED, "report.html", "figures", "tables", "logs", "table[123].*")


class Unfinished(Exception):
    """The workers stopped before all runs were done."""


def run_study(plan: Plan, composer: Composer) -> None:
    out, launch = plan.out, launcher(plan, composer)
    out.mkdir(parents=True, exist_ok=True)
    with _locked(out):
        _begin_or_match(out, _manifest(plan))
        if plan.options.paper_tables and not (out / store.PUBLISHED).exists():
            store.write_whole(out / store.PUBLISHED, [json.dumps(judge_published(), allow_nan=False)])
        done = {store.row_key(row) for row in store.read_rows(out)}
        parts, jobs = (out / store.PARTS).resolve(), _jobs(plan, done)
        for stale in parts.glob("claims-*"):  # which also stops the workers that a killed command left behind
            shutil.rmtree(stale, ignore_errors=True)
        if jobs:
            (claims := parts / f"claims-{uuid.uuid4().hex}").mkdir(parents=True)
            try:
                with _progress(parts, len(done), plan.size):
                    launch(jobs, claims)
            except Exception as error:
                raise Unfinished(f"{type(error).__name__}: {str(error).strip()[-500:]}") from error
            finally:
                shutil.rmtree(claims, ignore_errors=True)
        rows = store.read_rows(out)
        if len(rows) < plan.size:
            raise Unfinished(f"{plan.size - len(rows)} runs are missing; was a problem file changed meanwhile?")
        if parts.exists():
            store.write_whole(out / store.RUNS, map(store.as_line, rows))
            shutil.rmtree(parts, ignore_errors=True)


def _jobs(plan: Plan, done: set[tuple[int, str, int]]) -> list[Job]:
    """Problem by problem, so that the variants are timed side by side."""
    jobs = []
    for problem in plan.problems:
        for i, variant in enumerate(plan.variants):
            if starts := [k for k in range(variant.run.repeats) if (i, problem.name, k) not in done]:
                jobs.append(Job(i, variant, problem, plan.fingerprints[i][problem.name], starts))
    return jobs


def _manifest(plan: Plan) -> dict[str, Any]:
    machine = f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}"
    return {
        "format": store.FORMAT,
        "title": plan.options.title,
        "problems": [problem.name for problem in plan.problems],
        "variants": [
            {
                "choices": {k: v if _is_json(v) else str(v) for k, v in variant.choices.items()},
                "settings": variant.settings,
                "fingerprints": fingerprints,
            }
            for variant, fingerprints in zip(plan.variants, plan.fingerprints, strict=True)
        ],
        "environment": {"machine": machine, **{name: version(name) for name in PACKAGES}},
    }


def _is_json(value: object) -> bool:
    return value is None or isinstance(value, str | int) or (isinstance(value, float) and abs(value) < float("inf"))


def existing_output(out: Path) -> Path | None:
    """A file or folder that a study or a report would overwrite."""
    return next((path for name in OUTPUTS for path in out.glob(name)), None)


def _begin_or_match(out: Path, new: dict[str, Any]) -> None:
    if not (out / store.STUDY).exists():
        if path := existing_output(out):
            raise InputError(f"{path} exists, and belongs to no stored study; choose another out=")
        store.write_whole(out / store.STUDY, [json.dumps(new, indent=1, allow_nan=False), "\n"])
    elif change := next(_changes(store.read_study(out), new), None):
        raise InputError(f"{out} holds a different study: {change}. Choose another out=, or delete that folder")


def _changes(old: dict[str, Any], new: dict[str, Any]) -> Iterator[str]:
    for name in PACKAGES:
        if old["environment"].get(name) != new["environment"][name]:
            yield f"it ran with {name} {old['environment'].get(name)}"
    for key in ("variants", "problems"):
        if len(old[key]) != len(new[key]):
            yield f"it has {len(old[key])} {key}, not {len(new[key])}"
    for before, now in zip(old["variants"], new["variants"], strict=True):
        for key in {**before["settings"], **now["settings"]}:
            if (was := before["settings"].get(key)) != now["settings"].get(key):
                if key.endswith(".source"):
                    yield f"the file that defines your {key.removesuffix('.source')} component has changed"
                yield f"{key} was {store.shown(was)}, and is now {store.shown(now['settings'].get(key))}"
        for name, fingerprint in now["fingerprints"].items():
            if before["fingerprints"].get(name) != fingerprint:
                yield f"the problem {name} is new or has changed"


@contextmanager
def _locked(out: Path) -> Iterator[None]:
    """The lock ends with the process, so a kill leaves none behind."""
    if sys.platform == "win32":
        yield
        return
    import fcntl

    handle = os.open(out, os.O_RDONLY)
    try:
        with suppress(OSError):  # some network file systems have no locks
            try:
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"{out}: another command is running a study there") from None
        yield
    finally:
        os.close(handle)


@contextmanager
def _progress(parts: Path, done: int, total: int) -> Iterator[None]:
    """Counts the rows in the workers' files, which works under any launcher."""
    read, finished = {path: path.stat().st_size for path in parts.glob("*.jsonl")}, threading.Event()
    interval = 0.3 if sys.stderr.isatty() else 5.0

    def watch() -> None:
        with tqdm(total=total, initial=done, unit="run", mininterval=0) as bar:
            is_last = False
            while not is_last:
                is_last, lines = finished.wait(interval), 0
                for path in parts.glob("*.jsonl"):
                    with suppress(OSError), path.open("rb") as file:
                        file.seek(read.get(path, 0))
                        lines += file.read().count(b"\n")
                        read[path] = file.tell()
                bar.update(lines)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        finished.set()
        watcher.join()
