# Workers are SLURM jobs, which the driver submits, replaces and cancels.
kind: slurm
partition: null       # null: the site's default
account: null
cores: 4              # for each job
memory: 4GB           # for each job; null: the site's default
walltime: "01:00:00"  # for each job; keep the quotes
max_jobs: 16          # the most jobs at once, running or queued
workers: null         # the most cores at once; null: cores times max_jobs
setup: []             # shell lines that a job runs first, such as "module load python"
directives: []        # more options for sbatch, such as "--qos=long"
python: null          # the workers' interpreter; null: the driver's
host: null            # the driver's address for the workers; null: its host name
interface: null       # or its network interface, such as ib0
tls: true             # encrypt and authenticate, with a key made for this sweep
log_directory: null   # a folder that the nodes share; null: in the user's cache folder
