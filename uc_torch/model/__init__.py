"""Problems, schedules and a plain checker. Nothing here imports torch."""
