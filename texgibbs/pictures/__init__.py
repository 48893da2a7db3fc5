"""Pictures, masks and signals as tensors, from the forms that people hold them in."""
