"""What the driver costs: starting a large sweep, its memory, scaling, and refusing a huge one.

python -m benchmarks.driver [--scale 0.1]

Each figure is of the real command in a process of its own, in a temporary folder.
"""

import argparse
import os
import signal
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Measured:
    status: int
    seconds: float
    megabytes: float  # the peak of the driver's process, which holds the worker threads too
    working: float  # seconds until the first tasks were handed out
    first_result: float  # seconds until the first chunk of results was on the disk


def measure(*words: str, interrupt: bool = False) -> Measured:
    """Run the command to its end or, with `interrupt`, to its first result."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "cilsweep", "-m", *words, "store=a.zarr"]
        start = time.perf_counter()
        process = subprocess.Popen(
            command,
            cwd=folder,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        assert process.stderr is not None
        began = any(line.startswith(b"simulating") for line in process.stderr)
        working = time.perf_counter() - start
        while began and not any(Path(folder, "a.zarr/x").glob("[0-9]*")):
            time.sleep(0.02)
        first_result = time.perf_counter() - start
        if interrupt:
            process.send_signal(signal.SIGINT)
        process.stderr.read()
        # The larger of the driver's peak and that of the process that makes its table.
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
        seconds = time.perf_counter() - start
        return Measured(process.returncode, seconds, megabytes, working, first_result)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--scale", type=float, default=1.0, help="of every size, for a quick try")
    scale = parser.parse_args().scale
    rows = round(100 * scale)
    grid = ("delta_myo=range(0,1,0.001)", f"delta_plus=range(0,{rows / 100},0.01)")
    points = f"{1000 * rows:,} points"
    measure("duration=1", "replicates=1")  # compiles the engine, if that is still to do

    full = measure(*grid, "sample_interval=20", interrupt=True)
    short = measure(*grid, "duration=10", "replicates=1")
    tenfold = measure(*grid, "duration=10", "replicates=10")
    wider = measure(
        grid[0], f"delta_plus=range(0,{rows / 100},0.001)", "duration=10", "replicates=1"
    )
    refusal = measure("delta_myo=range(0,1,1e-12)")
    statuses = [it.status for it in (full, short, tenfold, wider, refusal)]
    if statuses != [130, 0, 0, 0, 2]:
        sys.exit(f"unexpected exit statuses: {statuses}")

    print(f"{points} of one 10-min run take {short.seconds:.1f} s")
    print(f"{points} of 64 runs: first result after {full.first_result:.1f} s\n")
    figures = [
        (f"{points} of 64 runs: seconds until the workers start", full.working, 10),
        (f"{points} of 64 runs: peak MB until the first result", full.megabytes, 500),
        (f"{points} of 64 runs: seconds to end on Ctrl-C", full.seconds - full.first_result, 3),
        (f"{points} of 10 short runs: peak MB to the end", tenfold.megabytes, 500),
        ("ten times the replicates: ratio of the times", tenfold.seconds / short.seconds, 11),
        ("ten times the points: ratio of the times", wider.seconds / short.seconds, 11),
        ("refusing range(0,1,1e-12): seconds", refusal.seconds, 2),
        ("refusing range(0,1,1e-12): peak MB", refusal.megabytes, 500),
    ]
    for name, value, most in figures:
        print(f"{name:<62}{value:>8.1f}  at most {most}{'' if value <= most else '  MISSED'}")
    return int(any(value > most for _, value, most in figures))


if __name__ == "__main__":
    sys.exit(main())
