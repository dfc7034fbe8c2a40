"""Experiments on Mininet. Its interface is the `flowkeel` command and the result folder."""

__all__: list[str] = []
