"""What comes next: paths, crash probabilities and bubble warnings."""
