# This machine. Nothing listens beyond loopback.
kind: local
workers: null     # tasks at once; null: the cores that this process may use
processes: false  # true: a process for each worker, started again if it is killed
