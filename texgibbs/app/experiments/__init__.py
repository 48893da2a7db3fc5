"""One module an experiment. Each has `run(job) -> Outcome`, and a config's `task` names it."""
