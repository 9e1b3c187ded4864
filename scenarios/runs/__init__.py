"""Running a study into a results folder, and reading it back."""
