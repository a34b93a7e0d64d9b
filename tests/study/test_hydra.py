import subprocess
import sys
import time
from pathlib import Path

import pytest
import yaml
from helpers import stored

from bilevel import InputError
from bilevel.settings.composer import Composer
from bilevel.settings.variant import Variant
from bilevel.study.plan import make_plan


def plan(words, *folders, **options):
    return make_plan([*words.split(), "problems=tp01"], Composer(folders), **options)


@pytest.mark.parametrize(
    ("words", "out"),
    [
        ("hydra.run.dir=a", "a"),
        ("hydra.sweep.dir=b seed=1,2", "b"),
        ("hydra.run.dir=a hydra.sweep.dir=b", "a"),
        ("hydra.run.dir=a hydra.sweep.dir=b seed=1,2", "b"),
        ("hydra.run.dir=${hydra.job.name}/${now:%Y}", f"bilevel/{time.strftime('%Y')}"),
        ("hydra.run.dir=${hydra.job.override_dirname} seed=1", "problems=tp01,seed=1"),
    ],
)
def test_hydras_folders_are_honoured(words, out):
    assert plan(words).out == Path(out)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("hydra/sweeper=optuna", "bilevel tune"),
        ("hydra.sweeper.n_trials=3", "bilevel tune"),
        ("solver.shrink=interval(0.1,0.5)", "bilevel tune"),
        ("hydra.job.chdir=true", "'hydra.job.chdir' has no effect"),
        ("hydra.verbose=true", "'hydra.verbose' has no effect"),
        ("hydra/job_logging=default", "hydra.job_logging.* has no effect"),
        ("hydra.runtime.cwd=x", "has no effect"),
        ("hydra.lanucher.n_jobs=2", "lanucher"),
        ("hydra/launcher=joblb", "did you mean 'joblib'"),
        ("hydra.run.dir=a out=b", "give one of them"),
        ("hydra.run.dir=${nothing}", "hydra.run.dir"),
    ],
)
def test_any_other_key_of_hydras_is_refused(words, message):
    with pytest.raises(InputError, match=message):
        plan(words)


@pytest.mark.parametrize(
    ("word", "count"),
    [
        ("hydra.sweeper.params.smoothing=chks", 2),
        ("~hydra.sweeper.params.smoothing", 2),
        ("+hydra.sweeper.params.seed='0,1'", 8),
    ],
)
def test_the_sweepers_parameters_change_an_experiment(word, count):
    assert len(plan(f"experiment=claims {word}").variants) == count


def test_an_experiments_file_may_set_hydras_keys(command, no_report, tmp_path):
    (tmp_path / "experiment").mkdir()
    (tmp_path / "experiment/loud.yaml").write_text("hydra: {verbose: true}")
    (tmp_path / "experiment/own.yaml").write_text(
        "defaults: [override /hydra/launcher: joblib]\nstarts: 1\nhydra: {launcher: {n_jobs: 1}, sweep: {dir: there}}"
    )
    assert command("run", "experiment=own", "problems=tp01", "-cd", ".")[0] == 0
    assert (len(stored("there")), Path("there/logs").is_dir()) == (1, True)
    assert plan("experiment=own out=here", tmp_path).out == Path("here")
    assert "'hydra.verbose' has no effect" in command("run", "experiment=loud", "-cd", ".")[2]


def test_cfg_job_prints_every_setting_and_runs_nothing(command, tmp_path):
    words = "method=default,paper solver.shrink=0.3 parameters.n=2"
    status, out, _ = command("run", *words.split(), "problems=quadratic_seed1", "--cfg", "job")
    assert (status, list(tmp_path.iterdir())) == (0, [])
    planned = make_plan([*words.split(), "problems=quadratic_seed1"], Composer())
    for config, variant in zip(yaml.safe_load_all(out), planned.variants, strict=True):
        assert (config["solver"]["shrink"], config["acceptance"]["weight"]) == (0.3, 0.85)
        own = {key: value for key, value in config.items() if key not in (*vars(planned.options), "problems")}
        assert Variant({}, own, []).settings == variant.settings
    assert yaml.safe_load(command("run", "problems=tp01", "--cfg", "hydra")[1])["hydra"]["job"]["name"] == "bilevel"


APPLICATION = """
import hydra
from hydra.core.config_store import ConfigStore
from omegaconf import OmegaConf

import bilevel

for group, name in (("solver", "ipopt"), ("method", "paper"), (None, "bilevel")):
    ConfigStore.instance().store(group=group, name=name, node={"theirs": 1})

@hydra.main(version_base=None)
def main(_):
    OmegaConf.register_new_resolver("now", lambda _: "theirs", replace=True)
    assert all(bilevel.solve(bilevel.load("tp01"), method).verified for method in ("paper", "ipopt"))
    from bilevel.settings.composer import Composer
    from bilevel.study.plan import make_plan

    assert make_plan(["problems=tp01", "hydra.run.dir=${now:%Y}"], Composer()).out.name.isdigit()
    assert OmegaConf.create({"a": "${now:x}"}).a == "theirs"
    assert hydra.compose(overrides=["+solver=ipopt"]).solver == {"theirs": 1}
    print("done")

main()
"""


def test_inside_somebody_elses_hydra_application_neither_sees_the_other(tmp_path):
    (tmp_path / "app.py").write_text(APPLICATION)
    run = subprocess.run([sys.executable, "app.py"], cwd=tmp_path, capture_output=True, text=True)
    assert run.stdout.endswith("done\n"), run.stderr
