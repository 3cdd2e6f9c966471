"""The one training loop, for control tasks and suites alike."""
