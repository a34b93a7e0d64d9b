"""The time that `bilevel report` takes on many rows: a small real sweep, copied under new names with noise."""

import argparse
import json
import tempfile
import time
from pathlib import Path

import numpy as np

from bilevel.settings.composer import Composer
from bilevel.study.plan import make_plan
from bilevel.study.runner import run_study
from bilevel.sweep import write_report


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=100_000)
    parser.add_argument("--starts", type=int, default=10)
    parser.add_argument("--variants", type=int, default=12)
    arguments, rng = parser.parse_args(), np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        sweep = f"solver.max_iterations=range(5,{5 + arguments.variants})"
        composer, words = Composer(), [sweep, "problems=small", f"starts={arguments.starts}", f"out={folder}"]
        run_study(make_plan(words, composer), composer)  # without a report of its own
        path = Path(folder) / "runs.jsonl"
        rows = [json.loads(line) for line in path.read_text().splitlines()]
        copies = -(-arguments.rows // len(rows))
        with path.open("w") as file:
            for row, k in ((row, k) for row in rows for k in range(copies)):
                noisy = {"problem": f"{row['problem']}_{k}", "seconds": row["seconds"] * rng.lognormal(0, 0.3)}
                file.write(json.dumps(row | noisy) + "\n")
        began = time.process_time()
        write_report(folder)
        size = f"{copies * len(rows)} rows and {arguments.variants} variants"
        print(f"A report of {size} took {time.process_time() - began:.1f} CPU seconds.")


if __name__ == "__main__":
    main()
