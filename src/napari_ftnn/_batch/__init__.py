"""Running a task on many files: pairing inputs, naming outputs, tables and reports."""
