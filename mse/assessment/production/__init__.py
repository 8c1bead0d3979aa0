"""The Pella–Tomlinson production model, with parameters by climate regime."""
