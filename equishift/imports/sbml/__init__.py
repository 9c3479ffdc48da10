"""SBML, as formulas: `document` checks a file, `network` gives its rates, and `model` joins them."""
