"""Clocks, memory gauges and the table that the benchmarks share."""

import json
import subprocess
import sys
import threading
import time
from pathlib import Path

import psutil

ROOT = Path(__file__).parent.parent


def fastest(*calls, repeats=7, clock=time.perf_counter):
    """The least time that each call takes, warm. They take turns, to meet the same load."""
    best = [float("inf")] * len(calls)
    for _ in range(repeats + 1):
        for i, call in enumerate(calls):
            began = clock()
            call()
            best[i] = min(best[i], clock() - began)
    return best


def peak_memory(call):
    """The most resident memory, in MB, that this process and its children held during the call."""
    process, done, peak = psutil.Process(), threading.Event(), 0

    def watch():
        nonlocal peak
        while not done.is_set():
            try:
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            except psutil.NoSuchProcess:
                continue
            done.wait(0.002 if len(family) == 1 else 0.1)

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        call()
    finally:
        done.set()
        watcher.join()
    return peak / 1e6


def in_new_process(module, function, *arguments, env=None):
    """The JSON-able value of `benchmarks.<module>.<function>(*arguments)`."""
    code = f"import json, benchmarks.{module} as m; print(json.dumps(m.{function}(*{arguments!r})))"
    command = [sys.executable, "-c", code]
    done = subprocess.run(command, cwd=ROOT, env=env, capture_output=True, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def print_table(rows, heading=("case", "measured", "target", "met")):
    """As Markdown, a row at a time. Returns whether every target was met."""
    print(f"| {' | '.join(heading)} |\n|{'---|' * len(heading)}", flush=True)
    met = []
    for *cells, passed in rows:
        met.append(passed is None or passed)
        print(
            f"| {' | '.join(cells)} | {'' if passed is None else 'yes' if passed else 'NO'} |",
            flush=True,
        )
    return all(met)
