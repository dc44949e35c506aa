# A Dask scheduler that is already running. Its workers need the store's file system.
kind: remote
address: null         # such as tls://head:8786
scheduler_file: null  # or the file that `dask scheduler --scheduler-file` wrote
tls_ca_file: null     # the three TLS files; null: as Dask's own configuration says
tls_cert: null
tls_key: null
workers: 16           # how many cores to divide a small sweep for
timeout: 30           # seconds to wait for the scheduler to answer
