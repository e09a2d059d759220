"""The `gobmd` command: arguments, files and printing."""
