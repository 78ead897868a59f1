"""BMCs to test against: our own, ipmi_sim and pyghmi, and a bad network to put before them."""
