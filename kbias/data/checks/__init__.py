"""Signs that the rows were misread. A check gives doubts and warnings, and changes nothing.

`advice.py` lists the checks, and `names.py` what a column's name may suggest. A doubt stops the
run, so each check bounds how often chance alone may raise it, and ends with a flag from
`kbias.data.remedies`. A threshold of size was set by judgement unless it says otherwise.
"""
