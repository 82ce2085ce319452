"""What a user gets back: fits, posteriors, forecasts and checks, and their files."""
