"""The paper's computational study (section 5), rerun and extended."""
