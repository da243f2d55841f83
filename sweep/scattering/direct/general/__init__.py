"""The direct problem  eps ψ' = [[-iλ, u], [-conj u, iλ]] ψ  for any decaying data."""
