"""What a run writes of its result: pictures, volumes, the model, figures and closing lines."""
