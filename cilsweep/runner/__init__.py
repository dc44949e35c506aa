"""Making runs: a sweep into its store, one run in memory, or a stored run again."""
