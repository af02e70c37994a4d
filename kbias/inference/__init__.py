"""From a comparison to findings: the tests, the bounds, the corrected effect and the verdict."""
