"""Telling the user what is wrong with a problem: why it is impossible, or what may surprise."""
