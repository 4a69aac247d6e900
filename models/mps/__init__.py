"""Linear bilevel problems as the MPS and AUX files that MibS and BOBILib use."""
