"""What a tuning found, above the winner's result on the problems that were held out."""

from typing import Any

import pandas as pd

from bilevel.report.findings import counted
from bilevel.report.tables import Table
from bilevel.study.tuning import SCORES


def tuning_findings(tuning: dict[str, Any]) -> list[str]:
    trials = tuning["trials"]
    untuned, winner = trials[0], trials[tuning["winner"]]
    chosen = " ".join(f"{key}={value}" for key, value in winner["settings"].items())
    outcome = (
        f"No trial beat the untuned settings, {chosen}, which score {_score(untuned)}."
        if winner is untuned
        else f"The winner is {chosen}. It scores {_score(winner)} there, and the untuned settings {_score(untuned)}."
    )
    return [
        f"{counted(len(trials) - 1, 'trial')} tuned {SCORES[tuning['score']]} on "
        f"{counted(len(tuning['tuned_on']), 'problem')}. {outcome}",
        f"A winner's own score flatters it. What follows is measured on {counted(len(tuning['held_out']), 'problem')} "
        "that were kept out of the tuning.",
    ]


def _score(trial: dict[str, Any]) -> str:
    return "nothing" if trial["score"] is None else f"{trial['score']:.4g}"


def trial_table(tuning: dict[str, Any]) -> Table:
    rows = [{"trial": k, **trial["settings"], "score": trial["score"]} for k, trial in enumerate(tuning["trials"])]
    caption = f"Trial 0 is the untuned settings. All ran on {', '.join(tuning['tuned_on'])}."
    labels = {key: key for key in tuning["space"]}
    return Table("trials", "The trials of the tuning", pd.DataFrame(rows), caption, {"score": ".4g"}, labels, True)
