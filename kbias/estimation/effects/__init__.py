"""Each study's effect in any group, and the table of both studies' effects."""
