"""Results for people: terminal tables, sheets and pages."""
