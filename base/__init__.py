"""The little that every layer needs: errors, array types, and helpers for messages and files."""
