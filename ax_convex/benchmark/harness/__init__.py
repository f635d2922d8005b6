"""Running jobs and studies, and reading tables."""
