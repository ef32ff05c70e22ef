"""The report: one self-contained HTML page about a study."""

from mpsctl.report.page import write_report

__all__ = ["write_report"]
