"""What the terminal shows: tables, outcomes and progress."""
