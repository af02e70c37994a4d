"""From the users' tables to a `Study`: reading, cleaning, matching and overlap."""
