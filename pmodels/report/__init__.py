"""One self-contained HTML page for a result. `result.report(path)` is the way in."""

from pmodels.report.writer import write_report

__all__ = ["write_report"]
