"""Many runs: solvers x problems x seeds."""
