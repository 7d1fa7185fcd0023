"""Many runs of one study: its sensitivity, its uncertainty, and the best set of its projects."""
