"""Judging results: side by side, and out of sample."""
