# Keys that all experiments share; docs/configuration.md describes them.
# null leaves the choice to the experiment.
defaults:
  - _self_
  - experiment: frame
  - override hydra/help: texgibbs
  - override hydra/job_logging: none

image: null
example: gravel
shrink: auto
periodic: false
model: null

filters: null
levels: null
select: null
steps: null
sweeps: null
size: null
samples: 1
seed: 0

device: auto
backend: auto
threads: auto
move: gibbs

out: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}
overwrite: false
resume: null
checkpoint_seconds: 30
animation: false

hydra:
  # Hydra would write its copy of the config before a run can refuse an occupied folder.
  output_subdir: null
  run:
    dir: ${out}
  sweep:
    dir: ${out}
  job:
    name: texgibbs
    chdir: false
