#!/usr/bin/env bash
# Runs a sweep's driver as a small job, which submits and replaces the worker jobs.
#
#     sbatch slurm/driver.sbatch -m 'delta_myo=range(0,1,0.1)' replicates=1000 store=scan.zarr
#
# Options before the script's name are for this job; arguments after it are cilsweep's.
# Submit it with cilsweep's environment active, or name its Python in CILSWEEP_PYTHON.
# If it is requeued or submitted again, it does only the runs that are missing.
#
#SBATCH --job-name=cilsweep-driver
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=1
#SBATCH --mem=2G
#SBATCH --time=24:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
set -eo pipefail

cluster=(cluster=slurm)
for argument in "$@"; do
    if [[ $argument == cluster=* ]]; then cluster=(); fi
done

# With exec, SLURM's signals reach the driver, which cancels its workers.
exec "${CILSWEEP_PYTHON:-python3}" -u -m cilsweep "$@" "${cluster[@]}"
