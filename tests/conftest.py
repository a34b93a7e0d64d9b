import gc
import os
import signal
from functools import cache

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, settings

from bilevel.cli.main import main
from bilevel.study.published import judge_published

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
PUBLISHED = cache(judge_published)  # it takes seconds, and is always the same
signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell starts a background job with Ctrl-C ignored


def pytest_collection_finish():
    """The libraries' objects live to the end, so the garbage collector need not walk them again and again."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture
def figures():
    """Ask for it to have a report's figures rendered, which takes most of a small study's time."""


@pytest.fixture
def plots():
    """Ask for it to have a report's interactive plots made, and its page filled with their scripts."""


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr("bilevel.cli.studies._report", lambda *_: 0)


@pytest.fixture
def command(capsys, tmp_path, monkeypatch, request):
    """Run the command line in an empty folder; returns the exit status, the output and the errors."""
    monkeypatch.chdir(tmp_path)
    if "figures" not in request.fixturenames:
        monkeypatch.setattr("bilevel.report.canvas.Chart.write", lambda *_: None)
        monkeypatch.setattr("bilevel.report.canvas.Chart.small_image", lambda *_: "")
    monkeypatch.setattr("bilevel.study.runner.judge_published", PUBLISHED)
    if "plots" not in request.fixturenames:
        monkeypatch.setattr("bilevel.report.interactive.plot", lambda _: {})
        monkeypatch.setattr("bilevel.report.interactive.libraries", lambda: {"bokeh": "", "datatables": ""})

    def run(*words):
        status = main([str(word) for word in words])
        return status, *capsys.readouterr()

    return run
