# A worker on each node of the SLURM job that the driver is in. See slurm/allocation.sbatch.
kind: allocation
host: null           # the driver's address for the workers; null: its host name
interface: null      # or its network interface, such as ib0
tls: true            # encrypt and authenticate, with a key made for this sweep
log_directory: null  # a folder that the nodes share; null: in the user's cache folder
