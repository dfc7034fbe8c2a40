collect_ignore = ["inputs", "releases"]
