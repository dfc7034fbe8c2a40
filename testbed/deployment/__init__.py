"""`flowkeel deploy`: runs a placement as a cluster of controllers, and measures it against its prediction."""
