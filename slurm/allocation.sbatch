#!/usr/bin/env bash
# Runs a whole sweep inside one job, with a worker on each of its nodes. It submits no jobs.
#
#     sbatch --nodes=4 --cpus-per-task=32 slurm/allocation.sbatch -m delta_myo=0.3,0.4,0.5
#
# Options before the script's name are for this job; arguments after it are cilsweep's.
# Submit it with cilsweep's environment active, or name its Python in CILSWEEP_PYTHON.
# If it is requeued or submitted again, it does only the runs that are missing.
#
#SBATCH --job-name=cilsweep-allocation
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=4
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
set -eo pipefail

cluster=(cluster=allocation)
for argument in "$@"; do
    if [[ $argument == cluster=* ]]; then cluster=(); fi
done

# With exec, SLURM's signals reach the driver, which ends its workers.
exec "${CILSWEEP_PYTHON:-python3}" -u -m cilsweep "$@" "${cluster[@]}"
