"""What the controller, the NMS, the testbed and placement share."""

from flowkeel.errors import FlowkeelError, InputError, RunError
from flowkeel.units import format_rate, parse_rate

__version__ = "0.2.0"

__all__ = ["FlowkeelError", "InputError", "RunError", "__version__", "format_rate", "parse_rate"]
