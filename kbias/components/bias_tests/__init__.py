"""The interface of a test for bias, and the scores that it reads."""
