"""Starting the workers through one of Hydra's launchers."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path

from hydra._internal.callbacks import Callbacks
from hydra.core.plugins import Plugins
from hydra.types import HydraContext, RunMode

from bilevel.errors import InputError, suggestion
from bilevel.settings.composer import Composer
from bilevel.study.plan import Plan
from bilevel.study.worker import Job, work

CLUSTER_WORKERS = 16
_EXTRAS = {"joblib": "joblib", "submitit_local": "slurm", "submitit_slurm": "slurm"}


def launcher(plan: Plan, composer: Composer) -> Callable[[list[Job], Path], None]:
    """A Hydra job is a worker, not a variant: that spares the cost of a job, and balances the load."""
    for name in (word.partition("=")[2] for word in plan.launcher if word.startswith("hydra/launcher=")):
        if name not in (options := composer.loader.get_group_options("hydra/launcher")):
            hint = (
                f"; install bilevel with the extra [{_EXTRAS[name]}]" if name in _EXTRAS else suggestion(name, options)
            )
            raise InputError(f"there is no launcher '{name}'{hint}")
    logs = str((plan.out / "logs").resolve()).replace("'", r"\'")
    quiet = ["hydra/hydra_logging=none", "hydra/job_logging=none", "hydra.output_subdir=null", "hydra.job.name=bilevel"]
    quiet.append("hydra.job.chdir=false")  # or each worker warns of its default
    config = composer.compose([*quiet, f"hydra.sweep.dir='{logs}'", *plan.launcher], RunMode.MULTIRUN)
    chosen = config.hydra.runtime.choices["hydra/launcher"]
    if chosen == "basic":
        return work
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    wanted = max(config.hydra.launcher.get("n_jobs", 0), 0) or (CLUSTER_WORKERS if "slurm" in chosen else cores)

    def launch(jobs: list[Job], claims: Path) -> None:
        context = HydraContext(config_loader=composer.loader, callbacks=Callbacks(config))
        plugin = Plugins.instance().instantiate_launcher(
            hydra_context=context, task_function=partial(work, jobs, claims), config=config
        )
        for outcome in plugin.launch([[]] * min(plan.options.workers or wanted, len(jobs)), initial_job_idx=0):
            outcome.return_value  # noqa: B018  (raises what the worker raised)

    return launch
