"""Bringing two studies to one form: all that may change their rows, or refuse them.

Signs of misreading are sought in `kbias.data.checks`. A threshold here was set by judgement, unless
it says otherwise.
"""
