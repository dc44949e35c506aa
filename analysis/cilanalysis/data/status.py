"""The values of a run's `status`."""

PENDING, DONE, FAILED = 0, 1, 2
