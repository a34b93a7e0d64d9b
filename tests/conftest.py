import os
import signal

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, settings

from bilevel.cli.main import main

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell starts a background job with Ctrl-C ignored


@pytest.fixture
def figures():
    """Ask for it to have a report's figures rendered, which takes most of a small study's time."""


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

    def run(*words):
        status = main([str(word) for word in words])
        return status, *capsys.readouterr()

    return run
