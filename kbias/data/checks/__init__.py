"""Signs that the tables are not what the settings say they are."""
