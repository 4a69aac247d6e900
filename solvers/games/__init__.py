"""What is particular to the channel: closed forms, proofs, plans and their accounts, results and verification."""
