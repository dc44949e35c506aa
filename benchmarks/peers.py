"""The engine and the sweep beside their peers, in one run.

python -m benchmarks.peers

It needs the `peers` extra. The methods are in engine_peers.py and sweep_peers.py.
"""

import argparse

from benchmarks import engine_peers, sweep_peers
from benchmarks.sweep_overhead import pair_sweep
from cilsweep.runner.provenance import cpu_name

if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__.splitlines()[0]).parse_args()
    print(f"{cpu_name()}; the engine on one core, sweeps on {pair_sweep().workers}", flush=True)
    sweep_peers.show([*engine_peers.rows(), *sweep_peers.rows()])
