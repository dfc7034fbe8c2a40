"""Which path each flow should take. Nothing here knows of rules or packets, so the model can run it too."""
