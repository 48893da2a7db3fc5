"""One module an experiment. Each has `run(job) -> Outcome`, and the settings' `task` names it."""
