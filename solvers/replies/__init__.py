"""The followers' replies to a decision, fast. None of them is believed until `certify` has checked it."""
