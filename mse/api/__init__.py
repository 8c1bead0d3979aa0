"""The public functions. `import mse` gives them all, each loaded when it is first used."""
