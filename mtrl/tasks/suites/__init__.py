"""The CEC and WCCI multitask benchmark suites."""
