"""Compilation, threads and progress: what every compiled part stands on."""
