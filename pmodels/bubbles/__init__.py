"""Mixed causal-noncausal autoregressions and their factor model (Mingoli 2024)."""
