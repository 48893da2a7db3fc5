# @package _global_
# texgibbs -m +cluster=slurm seed=0,1,2. A pre-empted job is requeued, and goes on where it was.
defaults:
  - override /hydra/launcher: submitit_slurm
hydra:
  launcher:
    partition: null
    cpus_per_task: 4
    gpus_per_node: null  # submitit hides GPUs unless this is set
    mem_gb: 8
    timeout_min: 120
    max_num_timeout: 20
    signal_delay_s: 60
