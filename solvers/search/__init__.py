"""Search methods. They see arrays of candidates and their scores, and nothing of Pyomo or prices."""
