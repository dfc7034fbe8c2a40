"""Each kind of search as a whole command, with an empty cache of compiled code and then with a warm one."""

import os
import tempfile
import time
from pathlib import Path

from tests.support.service import flowkeel

EXAMPLES = Path(__file__).parents[1] / "examples"
COMMANDS = (
    "pareto os3e -k 4 --objectives avg-latency,max-latency,imbalance --out front.html",
    "best os3e -k 4",
    "pareto os3e -k 6",
    "pareto os3e -k 8",
    "pareto os3e -k 8 --method local --budget 100000",
    "best os3e -k 8",
    "cost --switches {}/switches.csv --sites {}/sites.csv --time-limit 2",
)


def seconds(words, folder):
    start, arguments = time.perf_counter(), [word.format(EXAMPLES) for word in words.split()]
    flowkeel("place", *arguments, env=os.environ | {"XDG_CACHE_HOME": folder}, cwd=folder, check=True)
    return time.perf_counter() - start


def main():
    print("cold, s  warm, s  ratio")
    for words in COMMANDS:
        with tempfile.TemporaryDirectory() as folder:
            cold, warm = seconds(words, folder), seconds(words, folder)
        print(f"{cold:7.1f}{warm:9.1f}{cold / warm:7.1f}  {words.replace('{}', 'examples')}", flush=True)


if __name__ == "__main__":
    main()
