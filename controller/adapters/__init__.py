"""All of the controller's I/O. Each module translates between the core and one part of the outside."""
