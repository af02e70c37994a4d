"""The findings of several imputed copies or studies, as those of one."""
