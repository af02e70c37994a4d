"""Advice on the tables that were read. A check may warn, but changes nothing and stops nothing.

`base.py` has the one signature, `advice.py` the one list, and `codes.toml` every warning code.
A threshold was set by judgement unless it says otherwise; the calibration counts false warnings.
"""
