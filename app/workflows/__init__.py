"""What users call: each function runs an analysis, and returns an outcome that can show and save itself."""
