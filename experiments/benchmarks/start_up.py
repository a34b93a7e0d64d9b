"""`bilevel solve tp01` and `bilevel --help`, against importing the libraries that a solve needs."""

import argparse
import os
import subprocess
import sys
import time
from statistics import median

LIBRARIES = "casadi, numpy, qdldl, scipy.linalg, scipy.optimize, scipy.sparse, threadpoolctl, yaml"
COMMANDS = {
    "the libraries": ["-c", f"import {LIBRARIES}"],
    "bilevel solve tp01": ["-m", "bilevel", "solve", "tp01"],
    "bilevel --help": ["-m", "bilevel", "--help"],
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=15)
    seconds: dict[str, list[float]] = {name: [] for name in COMMANDS}
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}  # as the command sets it
    for _ in range(parser.parse_args().repeats):
        for name, words in COMMANDS.items():
            began = time.perf_counter()
            subprocess.run([sys.executable, *words], check=True, capture_output=True, env=environment)
            seconds[name].append(time.perf_counter() - began)
    print("| command | median seconds | ratio |\n|---|---:|---:|")
    for name, times in seconds.items():
        print(f"| {name} | {median(times):.2f} | {median(times) / median(seconds['the libraries']):.2f} |")


if __name__ == "__main__":
    main()
