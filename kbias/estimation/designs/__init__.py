"""What is compared with what: one class for each design, and the outcome that it compares."""
