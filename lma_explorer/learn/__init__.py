"""The Learn page: a file for each lesson, and the glossary."""
