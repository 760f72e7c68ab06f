"""One module or folder for each format. Each follows `_contract`, and is listed in `_registry`."""
