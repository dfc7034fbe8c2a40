"""The network management system. Its interface is `flowkeel nms` and its REST API."""

__all__: list[str] = []
