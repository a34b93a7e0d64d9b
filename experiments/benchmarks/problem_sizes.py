"""Our solver against a warm-started IPOPT, at about 10, 100, 1,000 and 10,000 unknowns of the KKT system.

The method is that of small_problems.py.
`chain` is banded, `pricing` has one dense row, and `tariff` has linear followers.
"""

import argparse

from small_problems import HEADER, compare, line
from threadpoolctl import threadpool_limits

import bilevel
from bilevel.model.standard import standardize

STARTS = {10: 40, 100: 20, 1000: 5, 10000: 2}
FAMILIES = {  # the n that gives each size
    "chain": {10: 3, 100: 33, 1000: 333, 10000: 3333},
    "pricing": {10: 3, 100: 33, 1000: 333, 10000: 3333},
    "tariff": {10: 2, 100: 10, 1000: 100, 10000: 1000},
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", nargs="*", type=int, default=list(STARTS), help=f"of {list(STARTS)}")
    parser.add_argument("--starts", type=int, help="by default, fewer as the size grows")
    arguments = parser.parse_args()
    if unknown := set(arguments.sizes) - set(STARTS):
        parser.error(f"no family has the size {min(unknown)}")
    print(HEADER)
    for size in arguments.sizes:
        totals = []
        for family, n in FAMILIES.items():
            with threadpool_limits(1):
                totals.append(compare(standardize(bilevel.load(family, n=n[size])), arguments.starts or STARTS[size]))
            print(line(f"{family}, n = {n[size]}", totals[-1]), flush=True)
        print(line(f"all, at {size} unknowns", sum(totals)))


if __name__ == "__main__":
    main()
