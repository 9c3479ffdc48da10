"""One protocol played by many equally likely models: their ends, their risks, and what tells them apart."""
