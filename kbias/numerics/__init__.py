"""Small numerical tools that every stage shares."""
