"""Users' formulas as data: parsed into symbols, differentiated, and evaluated without generating code."""
