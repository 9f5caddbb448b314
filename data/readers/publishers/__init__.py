"""Files and replies of market data publishers, recognised without options."""
