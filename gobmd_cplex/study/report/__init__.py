"""A finished study, with its table, its files and its plots."""
