"""How much of an answer rests on the followers breaking their ties in the leader's favour."""
