"""Sharing work among threads, processes and clusters, and ending it early."""
