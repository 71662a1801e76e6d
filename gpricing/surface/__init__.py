"""A day's option market as forwards and smiles. Nothing here imports torch."""
