"""The public functions that build a problem of related control tasks."""
