"""Shows results as tables, files, pictures and the explorer."""
