"""A report on a model and its recording: its ``contents``, and one HTML ``page`` of them."""

from psnn.report.contents import sections
from psnn.report.document import page

__all__ = ["page", "sections"]
