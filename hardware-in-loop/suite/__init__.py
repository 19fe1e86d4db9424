"""Checks a radio, real or virtual, through the scatterbeam program."""
