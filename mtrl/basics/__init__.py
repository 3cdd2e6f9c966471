"""What everything else stands on: errors, limits, checks and whole files."""
