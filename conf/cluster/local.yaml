# @package _global_
# texgibbs -m +cluster=local seed=0,1,2. The jobs share this machine's cores.
defaults:
  - override /hydra/launcher: joblib
hydra:
  launcher:
    n_jobs: -1
