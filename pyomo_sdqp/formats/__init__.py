"""Files: readers for problems, and the SDPA writer."""
