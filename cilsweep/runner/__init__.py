"""From settings to a filled store: planning a sweep, and running its tasks on a cluster."""
