"""A sweep by Hydra's joblib launcher, for `sweep_peers`: a job and a plain .npz for each point."""

import hydra
import numpy as np
from hydra.core.config_store import ConfigStore
from omegaconf import DictConfig

from benchmarks.sweep_point import simulate_point

ConfigStore.instance().store(name="peer", node={"delta_myo": 0.4, "replicates": 1})


@hydra.main(version_base=None, config_name="peer")
def main(config: DictConfig) -> None:
    results = simulate_point(config.delta_myo, config.replicates)
    np.savez(f"{config.delta_myo:.6f}.npz", **results)


if __name__ == "__main__":
    main()
