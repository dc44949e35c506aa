"""The time that a dry run predicts, against the time that the same sweep then takes.

python -m benchmarks.dry_run
"""

import subprocess
import sys
import tempfile
import time

from cilsweep.runner.provenance import cpu_name

SWEEPS = [
    "delta_myo=0.3,0.4,0.5",
    "delta_myo=0.3,0.4,0.5 replicates=3000",
    "experiment=fit_motility samples=512",
    "experiment=heterogeneous replicates=60",
    "layout=grid layout.rows=40 layout.columns=40 delta_minus=1 replicates=4",
    "layout=random layout.cells=200 layout.size=900 duration=100 replicates=200",
    "delta_myo=range(0,1,0.005) delta_plus=range(0,1,0.01) duration=10 replicates=4",
    "n_adhesions=32 tension=5,20 delta_e=0.1 sample_interval=0.1 replicates=300",
    "unbinding=k_off*(exp(F/f_bond)+catch*exp(-F/2)) +catch=0,10,400 replicates=1000",
    "layout=single unbinding=if(F>14,2000,k_off) warmup=300 replicates=1000 "
    "changes.a.at=600 changes.a.k_off=9",
]


def main() -> int:
    print(f"{cpu_name()}\nforecast   took  ratio")
    ratios = []
    for words in SWEEPS:
        command = [sys.executable, "-m", "cilsweep", "-m", *words.split()]
        with tempfile.TemporaryDirectory() as folder:
            told = subprocess.check_output([*command, "dry_run=true"], cwd=folder, text=True)
            start = time.perf_counter()
            subprocess.run(command, cwd=folder, capture_output=True, check=True)
            took = time.perf_counter() - start
        clock = told.partition("core-hours")[2].partition("(")[2].split()[0]
        forecast = sum(int(part) * 60**i for i, part in enumerate(reversed(clock.split(":"))))
        ratios.append(forecast / took)
        print(f"{forecast:6} s {took:4.0f} s {ratios[-1]:6.2f}  {words}", flush=True)
    return int(not all(0.5 <= ratio <= 2 for ratio in ratios))


if __name__ == "__main__":
    sys.exit(main())
