"""One self-contained HTML page for a result. `result.report(path)` is the way in."""
