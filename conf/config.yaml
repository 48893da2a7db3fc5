# The keys, their types and their usual defaults are in texgibbs/app/settings. So are the
# experiments that have no file in experiment/; docs/configuration.md describes them.
defaults:
  - shared
  - _self_
  - experiment: frame
  - override hydra/job_logging: none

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
  callbacks:
    sweep:
      _target_: texgibbs.app.runs.sweep.Sweep
