"""The scan of short rules."""

# Pickles of release 0.1.0 look for the class here.
from kbias.inference.scan.component import Scan as Scan
