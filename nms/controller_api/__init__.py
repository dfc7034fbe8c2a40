"""The NMS's side of the controller's REST API."""
