"""What is particular to the supply-chain games: plans, their accounts, results and verification."""
