"""The SQL that users write: conditions and expressions over one table's columns."""
